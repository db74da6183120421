import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import pytest

import sdmm
from sdmm._store import adopt


def test_a_copy_is_refused_until_it_is_adopted(tmp_path):
    store, copy = tmp_path / "store", tmp_path / "copy"
    sdmm.precompute(store, (1, 1, 1), count=2)
    shutil.copytree(store, copy)
    with pytest.raises(sdmm.StoreError, match="store adopt"):
        sdmm.matmul([2], [3], store=copy)
    assert (sdmm.available(copy), adopt(copy)) == (0, 2)
    assert sdmm.matmul([2], [3], store=copy) == 6


def test_advice_is_python_and_keeps_the_stores_t(tmp_path):
    sdmm.precompute(tmp_path, (1, 1, 1), colluders=4)
    sdmm.matmul([2], [3], store=tmp_path)
    with pytest.raises(sdmm.StoreError) as failure:
        sdmm.matmul([2], [3], store=tmp_path)
    eval(str(failure.value).splitlines()[-1].strip())
    assert sdmm.matmul([2], [3], store=tmp_path, full_output=True)[1].details["T"] == 4


def job(store):
    try:
        return int(sdmm.matmul([2], [3], store=store))
    except sdmm.StoreError as error:
        return str(error)


def test_a_forked_pool_is_refused_at_once_and_the_parent_goes_on(tmp_path):
    sdmm.precompute(tmp_path, (1, 1, 1), count=2)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        refusals = pool.map_async(job, [tmp_path] * 4).get(20)
        assert all("spawn" in refusal for refusal in refusals)
        assert [job(tmp_path), job(tmp_path)] == [6, 6]


FORKS_FIRST = """
import multiprocessing, sys, sdmm
def job(_): return int(sdmm.matmul([2], [3], store=sys.argv[1]))
assert sdmm.available(sys.argv[1]) == 4
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map(job, range(4)) == [6] * 4
"""


def test_a_forked_pool_works_if_its_parent_has_only_counted(tmp_path):
    sdmm.precompute(tmp_path, (1, 1, 1), count=4)
    subprocess.run([sys.executable, "-c", FORKS_FIRST, tmp_path], check=True, timeout=60)
    assert sdmm.available(tmp_path) == 0


def test_children_forked_while_the_parent_deals_hold_nothing_against_it(tmp_path):
    options = {"store": tmp_path, "shape": (60, 60, 60), "count": 12}
    dealer, children = threading.Thread(target=sdmm.precompute, kwargs=options), []
    dealer.start()
    try:
        while dealer.is_alive() and len(children) < 8:
            dealer.join(0.015)
            if (child := os.fork()) == 0:
                time.sleep(300)
                os._exit(0)
            children.append(child)
        dealer.join()
        assert [job(tmp_path) for _ in range(12)] == [6] * 12
    finally:
        for child in children:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def test_a_store_is_listed_verified_and_purged(tmp_path):
    ids = sdmm.precompute(tmp_path, (2, 2, 2), count=3)
    assert {bundle["id"] for bundle in sdmm.verify(tmp_path)["bundles"]} == set(ids)
    (tmp_path / "bundles-v1" / ids[1] / "manifest.json").write_text("{")
    with pytest.raises(sdmm.StoreError, match="damaged"):
        sdmm.verify(tmp_path)
    assert [entry["id"] for entry in sdmm.list_store(tmp_path)["unusable"]] == [ids[1]]
    assert sdmm.purge(tmp_path, damaged=True) == 1
    assert sdmm.purge(tmp_path) == 2 and sdmm.available(tmp_path) == 0
