import asyncio
import contextlib
import errno
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask
import numpy as np
import psutil
import pytest
from distributed import Client, Nanny, Scheduler, SpecCluster

import sdmm
from sdmm._dask_hosts import Location, group_by_host
from sdmm._dask_plugin import Order, Supervisor, make_identity
from sdmm.dask import Cluster

pytestmark = pytest.mark.filterwarnings("error:.*certificate.* expires on")

rng = np.random.default_rng(2)
SCHEME = {"a_blocks": 1, "b_blocks": 1, "colluders": 1}
OPTIONS = {"host": "127.0.0.1", "dashboard_address": None}


@contextlib.contextmanager
def dask_on(*hosts):
    """Each loopback address counts as a host."""
    scheduler = {"cls": Scheduler, "options": OPTIONS}
    workers = {
        number: {"cls": Nanny, "options": {"host": f"127.0.0.{host}", "nthreads": 1}}
        for number, host in enumerate(hosts)
    }
    with SpecCluster(workers, scheduler) as spec, Client(spec) as client:
        client.wait_for_workers(len(hosts))
        yield client


@pytest.fixture
def client():
    with dask_on(1, 2, 3) as client:
        yield client


@contextlib.contextmanager
def python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


DASK_WORKER = """
import asyncio, json, sys
options = json.loads(sys.argv[2])
if options.pop("bare", False):
    sys.modules["sdmm"] = None
from distributed import Worker

async def main():
    async with Worker(sys.argv[1], nthreads=1, dashboard=False, **options) as worker:
        print(worker.address, flush=True)
        await worker.finished()

asyncio.run(main())
"""


@contextlib.contextmanager
def joining(client, host, **options):
    options = {"host": f"127.0.0.{host}", "dashboard_address": "127.0.0.1:0", **options}
    with python(DASK_WORKER, client.scheduler.address, json.dumps(options)) as process:
        address = process.stdout.readline().strip()
        assert address
        wait_until(lambda: address in client.scheduler_info(n_workers=-1)["workers"])
        yield psutil.Process(process.pid), address


def dask_process(client, address):
    return psutil.Process(client.run(lambda: psutil.Process().pid, workers=[address])[address])


def our_processes(client, cluster):
    children = (dask_process(client, address).children() for address in cluster.dask_workers)
    return [child for family in children for child in family if "--listen" in child.cmdline()]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_one_host_gets_one_share_unless_told_otherwise_and_never_more_than_t():
    with dask_on(1, 1, 2) as client:
        with pytest.raises(sdmm.InputError, match="workers_per_host"):
            Cluster(client, 3)
        with Cluster(client, workers_per_host=2) as cluster:
            with pytest.raises(sdmm.InputError, match="workers_per_host"):
                sdmm.matmul([2], [3], cluster=cluster, colluders=1)
            product, report = sdmm.matmul([2], [3], cluster=cluster, full_output=True)
            assert product == 6 and report.details["T"] == 2


def test_on_one_host_the_advice_is_to_add_hosts():
    with dask_on(1, 1, 1) as client:
        with pytest.raises(sdmm.InputError, match="all on one host.*other hosts") as refusal:
            Cluster(client)
        assert "raise" not in str(refusal.value)
        with Cluster(client, workers_per_host=3) as cluster:
            for colluders in (None, 1, 3):
                with pytest.raises(sdmm.InputError) as again:
                    sdmm.matmul([2], [3], cluster=cluster, colluders=colluders)
                assert str(again.value) == str(refusal.value)
            options = {"colluders": 1, "insecure_skip_audit": True}
            assert sdmm.matmul([2], [3], cluster=cluster, **options) == 6


def set_in_plugin(client, dask_workers, **constants):
    code = "import sdmm._dask_plugin as plugin; vars(plugin).update(constants)"
    client.run(exec, code, {"constants": constants}, workers=dask_workers)


def test_one_machine_with_two_addresses_is_one_host(client, tmp_path):
    def move(dask_workers, machine):
        (tmp_path / machine).write_text(machine)
        set_in_plugin(client, dask_workers, _BOOT_ID=tmp_path / machine)

    first, second, third = sorted(client.scheduler_info(n_workers=-1)["workers"])
    move([first, second], "twin")
    with pytest.raises(sdmm.InputError, match="room for 2"):
        Cluster(client, 3)
    with Cluster(client, workers_per_host=2) as cluster:
        assert sdmm.matmul([2], [3], cluster=cluster, full_output=True)[1].details["T"] == 2
    with Cluster(client, 2) as cluster:
        assert cluster.dask_workers == [first, third]
        # Nor does the second address stand in for another machine that is lost.
        client.retire_workers([third], close_workers=True)
        cluster._current_file()
        assert cluster.dask_workers == [first, third]


@pytest.mark.parametrize(
    ("places", "hosts"),
    [
        ("192.0.2.1:a 192.0.2.2:b 192.0.2.3: 192.0.2.4:", 4),
        ("192.0.2.1:a 192.0.2.1:b", 1),
        ("192.0.2.1:a 192.0.2.2:b 192.0.2.3:b 192.0.2.3:a 192.0.2.4:c", 2),
        ("127.0.0.1:own 127.0.0.2:own 192.0.2.1:a", 3),
        ("127.0.0.1:own 127.0.0.2:own 192.0.2.1:own", 1),
    ],
)
def test_a_shared_address_or_machine_makes_one_host(places, hosts):
    locations = {place: Location(*place.split(":")) for place in places.split()}
    assert len(set(group_by_host(locations, "own").values())) == hosts


def test_workers_live_as_long_as_their_client_though_the_scheduler_keeps_no_event_log():
    with dask.config.set({"distributed.admin.low-level-log-length": 0}), dask_on(1, 2) as client:
        set_in_plugin(client, None, _WATCH_SECONDS=0.02, _ASK_SECONDS=0.02)
        handlers = client.cluster.scheduler.handlers
        events = handlers["events"]
        looks = []
        handlers["events"] = lambda topic: looks.append(topic) or events(topic)
        with Client(client.scheduler.address) as user:
            cluster = Cluster(user)
            ours = our_processes(client, cluster)
            wait_until(lambda: len(looks) > 20 or any(map(has_ended, ours)))
            assert not events(user.id) and len(ours) == 2 and not any(map(has_ended, ours))
        wait_until(lambda: all(map(has_ended, ours)))
        cluster.close()


class HurriedLoop(asyncio.SelectorEventLoop):
    """Its clock runs a thousand times too fast."""

    def time(self):
        return 1000 * time.perf_counter()

    def call_at(self, when, *arguments, **options):
        self.call_soon(self._spin)
        return super().call_at(when, *arguments, **options)

    def _spin(self):
        """Keeps the loop from sleeping by the real clock."""
        if self._scheduled:
            self.call_soon(self._spin)


@pytest.mark.parametrize("connects", [True, False])
def test_a_blocked_scheduler_stops_no_worker(monkeypatch, connects):
    """For five minutes it does not answer, or takes no connection. Then the client leaves."""

    async def watch():
        unblocked = asyncio.Event()
        removed = asyncio.Event()

        async def events(topic):
            if not (connects or unblocked.is_set()):
                raise OSError("timed out")
            await unblocked.wait()
            return [(0, {"action": "add-client"}), (1, {"action": "remove-client"})]

        async def plugin_remove(name):
            removed.set()

        scheduler = SimpleNamespace(events=events, run_function=lambda function: events(""))
        worker = SimpleNamespace(ip="127.0.0.1", listener=None, scheduler=scheduler)
        worker.plugins = ["name"]
        worker.plugin_remove = plugin_remove
        Supervisor(Order("name", "client", "", [0])).setup(worker)
        await asyncio.sleep(300)
        assert not removed.is_set()
        unblocked.set()
        await asyncio.wait_for(removed.wait(), 60_000)

    with contextlib.closing(HurriedLoop()) as loop:
        monkeypatch.setattr(time, "monotonic", loop.time)
        loop.run_until_complete(watch())


def test_a_dropped_worker_keeps_counting_against_its_host():
    with (
        dask_on(1) as client,
        joining(client, 2) as (first, first_address),
        joining(client, 3) as (second, second_address),
        Cluster(client) as cluster,
    ):
        for process, address in [(first, first_address), (second, second_address)]:
            process.suspend()
            client.sync(client.cluster.scheduler.remove_worker, address, stimulus_id="frozen")
        with joining(client, 3) as (_, beside_second):
            assert cluster._current_file().read_text().count("127.0.0.3:") == 1
            assert cluster.dask_workers[1:] == [first_address, beside_second]
            assert sdmm.matmul([2], [3], cluster=cluster, colluders=1, spare=1) == 6


CLIENT = """
import sys, time
from distributed import Client
import sdmm, sdmm.dask
cluster = sdmm.dask.Cluster(Client(sys.argv[1]))
print(sdmm.matmul([2], [3], cluster=cluster, colluders=1), flush=True)
time.sleep(600)
"""


def test_nothing_of_ours_outlives_a_killed_client(client, tmp_path):
    plugins = client.run(lambda dask_worker: sorted(dask_worker.plugins))
    with python(CLIENT, client.scheduler.address, env={**os.environ, "TMPDIR": tmp_path}) as user:
        assert user.stdout.readline() == "6\n"
        ours = our_processes(client, SimpleNamespace(dask_workers=plugins))
        assert len(ours) == 3 and list(tmp_path.glob("sdmm-*/user.crt"))
        files = [path for path in tmp_path.glob("sdmm-*/*") if not path.is_symlink()]
        assert not any("PRIVATE KEY" in path.read_text() for path in files)
        with joining(client, 4, bare=True):
            # Long enough for a watch that mistook a live client to have acted.
            time.sleep(3.5)
        assert not any(map(has_ended, ours))
    wait_until(lambda: all(map(has_ended, ours)) and not list(tmp_path.glob("sdmm-*")))
    assert not any("sdmm" in name for name in client.cluster.scheduler.worker_plugins)
    assert client.run(lambda dask_worker: sorted(dask_worker.plugins)) == plugins
    with joining(client, 4, bare=True) as (_, bare), Cluster(client) as cluster:
        assert len(cluster.dask_workers) == 3 and bare not in cluster.dask_workers
        # Each knows what its Dask worker has bound, for use behind NAT.
        name, first = cluster._order.name, cluster.dask_workers[0]
        hosts = client.run(lambda dask_worker: dask_worker.plugins[name]._hosts, workers=[first])
        assert hosts == {first: ["127.0.0.1", "127.0.0.1"]}


def test_a_worker_binds_what_dask_binds_if_its_contact_address_cannot_be_bound(monkeypatch):
    # The contact address stands for a NAT's. Nothing is sent to it.
    nat, create_server = "127.0.0.9", socket.create_server

    def not_ours(address, **options):
        if address[0] == nat:
            raise OSError(errno.EADDRNOTAVAIL, "not an address of this machine")
        return create_server(address, **options)

    async def start():
        listener = SimpleNamespace(bound_address=("127.0.0.2", 1))
        with tempfile.TemporaryDirectory() as folder:
            supervisor = Supervisor(Order("name", "", make_identity("user", folder), [taken, port]))
        supervisor.setup(SimpleNamespace(ip=nat, listener=listener))
        try:
            assert supervisor.contact()[0] == f"{nat}:{port}"
            socket.create_connection(("127.0.0.2", port)).close()
        finally:
            await supervisor.teardown(None)

    with create_server(("127.0.0.2", 0)) as busy:
        with create_server(("127.0.0.2", 0)) as free:
            taken, port = busy.getsockname()[1], free.getsockname()[1]
        monkeypatch.setattr(socket, "create_server", not_ours)
        asyncio.run(start())


def test_shares_bypass_the_scheduler_and_workers_stop(client, monkeypatch):
    from distributed.comm import tcp

    # The scheduler and the client are both in this process, so this sees all their traffic.
    traffic, encode, decode = [], tcp.to_frames, tcp.from_frames

    async def counted_encode(*arguments, **options):
        frames = await encode(*arguments, **options)
        traffic.extend(map(len, frames))
        return frames

    async def counted_decode(frames, *arguments, **options):
        traffic.extend(map(len, frames))
        return await decode(frames, *arguments, **options)

    monkeypatch.setattr(tcp, "to_frames", counted_encode)
    monkeypatch.setattr(tcp, "from_frames", counted_decode)
    with Cluster(client) as cluster:
        processes, totals = our_processes(client, cluster), []
        for n in (8, 700):
            a, b = rng.integers(-9, 9, (2, n, n))
            traffic.clear()
            product, report = sdmm.matmul(a, b, cluster=cluster, colluders=1, full_output=True)
            assert np.array_equal(product, a.astype(float) @ b)
            totals.append(sum(traffic))
    assert min(totals) > 0 and totals[1] - totals[0] < report.details["bytes_up"] / 100
    assert len(processes) == 3 and all(map(has_ended, processes))
    with pytest.raises(sdmm.Error, match="closed"):
        sdmm.matmul([1], [1], cluster=cluster)


def test_a_matrix_is_placed_on_dask(client):
    a = rng.integers(-9, 9, (6, 4))
    with Cluster(client) as cluster, sdmm.place(a, cluster=cluster, colluders=1) as placed:
        assert np.array_equal(placed.T @ a, a.T @ a) and np.array_equal(placed @ a[0], a @ a[0])


def test_a_worker_that_dies_between_jobs_is_started_again(client):
    with Cluster(client, 2) as cluster:
        victim = our_processes(client, cluster)[0]
        victim.kill()
        wait_until(lambda: has_ended(victim))
        assert sdmm.matmul([2], [3], cluster=cluster, colluders=1) == 6


@pytest.mark.filterwarnings("ignore:worker 1 ")
@pytest.mark.parametrize("spare", [0, 1])
@pytest.mark.parametrize("how", ["kill", "retire"])
def test_losing_a_dask_worker_mid_job(client, tmp_path, how, spare):
    a, b = rng.integers(-9, 9, (2, 1400, 1400))
    sdmm.precompute(tmp_path, (1400, 1400, 1400), spare=spare, **SCHEME)
    # No worker is left idle, since one could stand in until the shares leave.
    with Cluster(client, 2 + spare) as cluster, ThreadPoolExecutor(1) as pool:
        address, ours = cluster.dask_workers[1], our_processes(client, cluster)
        victim = dask_process(client, address)
        options = {"cluster": cluster, "store": tmp_path, "colluders": 1}
        job = pool.submit(sdmm.matmul, a, b, **options, full_output=True)
        # Once the bundle is spent the job is under way. Pausing the workers holds it there.
        wait_until(lambda: sdmm.available(tmp_path) == 0)
        for process in ours:
            process.suspend()
        try:
            if how == "kill":
                victim.send_signal(signal.SIGKILL)
            else:
                client.retire_workers([address], close_workers=True)
            wait_until(lambda: has_ended(victim))
        finally:
            for process in ours:
                if not has_ended(process):
                    process.resume()
        if spare:
            product, report = job.result(60)
            assert np.array_equal(product, a.astype(float) @ b) and report.faulty_workers == [1]
        else:
            with pytest.raises(sdmm.WorkerError, match="worker 1 ") as failure:
                job.result(60)
            assert failure.value.faulty_workers == [1]
        wait_until(lambda: has_ended(ours[1]))
