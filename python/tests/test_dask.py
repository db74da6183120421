import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import sdmm
from sdmm.dask import Cluster

rng = np.random.default_rng(2)
SCHEME = {"a_blocks": 1, "b_blocks": 1, "colluders": 1}


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=3, processes=True, **options) as local, Client(local) as client:
        yield client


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


def test_one_host_gets_one_share_unless_told_otherwise(client):
    with pytest.raises(sdmm.InputError, match="workers_per_host"):
        Cluster(client)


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
    with Cluster(client, workers_per_host=3) as cluster:
        processes, totals = our_processes(client, cluster), []
        for n in (8, 700):
            a, b = rng.integers(-9, 9, (2, n, n))
            traffic.clear()
            product, report = sdmm.matmul(a, b, cluster=cluster, full_output=True)
            assert np.array_equal(product, a.astype(float) @ b)
            totals.append(sum(traffic))
    assert min(totals) > 0 and totals[1] - totals[0] < report.details["bytes_up"] / 100
    assert len(processes) == 3 and all(map(has_ended, processes))
    with pytest.raises(sdmm.Error, match="closed"):
        sdmm.matmul([1], [1], cluster=cluster)


def test_a_worker_that_dies_between_jobs_is_started_again(client):
    with Cluster(client, 2, workers_per_host=2) as cluster:
        victim = our_processes(client, cluster)[0]
        victim.kill()
        wait_until(lambda: has_ended(victim))
        assert sdmm.matmul([2], [3], cluster=cluster) == 6


@pytest.mark.parametrize("spare", [0, 1])
@pytest.mark.parametrize("how", ["kill", "retire"])
def test_losing_a_dask_worker_mid_job(client, tmp_path, how, spare):
    a, b = rng.integers(-9, 9, (2, 1400, 1400))
    sdmm.precompute(tmp_path, (1400, 1400, 1400), spare=spare, **SCHEME)
    with Cluster(client, workers_per_host=3) as cluster, ThreadPoolExecutor(1) as pool:
        address, ours = cluster.dask_workers[1], our_processes(client, cluster)
        victim = dask_process(client, address)
        job = pool.submit(sdmm.matmul, a, b, cluster=cluster, store=tmp_path, full_output=True)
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
