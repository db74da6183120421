"""Checking, fetching, resharing and changing placed matrices, against NumPy."""

import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sdmm

rng = np.random.default_rng(22)


def assert_holds(placed, a):
    assert placed.shape == a.shape and placed.T.shape == a.T.shape
    assert np.array_equal(placed.fetch(), a) and np.array_equal(placed.T.fetch(), a.T)
    x = rng.integers(-9, 9, a.shape[1])
    y = rng.integers(-9, 9, a.shape[0])
    assert np.array_equal(placed @ x, a @ x) and np.array_equal(y @ placed, y @ a)


@pytest.mark.parametrize("shape", [(9, 4), (3, 8)])
def test_rows_come_and_go_as_in_numpy(shape):
    a = rng.integers(-99, 99, shape)
    block = rng.integers(-99, 99, (3, shape[1]))
    forms = [block, block[0], block.tolist(), block[1].tolist(), block.astype(np.int8), block[:0]]
    with sdmm.place(a, colluders=2) as placed:
        for rows in forms:
            placed.append(rows)
            a = np.vstack([a, rows])
        placed.append(sparse.csr_matrix(block))
        a = np.vstack([a, block])
        assert_holds(placed, a)
        for indices in [0, -1, [3, 1, 3], [], slice(1, None, 4), None]:
            indices = np.arange(len(a)) % 3 == 0 if indices is None else indices
            placed.delete(indices)
            a = np.delete(a, indices, axis=0)
            assert_holds(placed, a)
        before = placed.id
        placed.reshare(colluders=3)
        assert placed.id != before and placed.colluders == placed.T.colluders == 3
        placed.reshare()
        assert placed.colluders == 3 and placed.check().spare_for_data >= 1
        assert_holds(placed, a)


def test_what_is_refused_changes_nothing():
    a = rng.integers(-99, 99, (5, 3))
    with sdmm.place(a, field="m31") as placed:
        for rows in [[1, 2], [[0.5, 1, 2]], [[2**62, 0, 0]], np.ones((2, 2, 3)), [[1, 2, 3], [4]]]:
            with pytest.raises(sdmm.InputError):
                placed.append(rows)
        for indices in [5, -6, [0, 9], 1.5, [True, False], "0"]:
            with pytest.raises(sdmm.InputError):
                placed.delete(indices)
        with pytest.raises(sdmm.InputError, match="transpose"):
            placed.T.append(np.ones(5, int))
        with pytest.raises(sdmm.InputError, match="reading a file"):
            placed.append(a, header=True)
        with pytest.raises(sdmm.InputError, match="transcript"):
            placed.reshare(transcript="unused")
        assert_holds(placed, a)


def test_decimals_and_long_integers_come_back(tmp_path):
    a = rng.normal(size=(12, 5)).astype(np.float32)
    np.save(tmp_path / "rows.npy", a[9:])
    with sdmm.place(a[:6]) as placed:
        placed.append(a[6:9])
        placed.append(tmp_path / "rows.npy")
        placed.fetch(tmp_path / "back.npy")
        assert np.allclose(placed.fetch(), a, atol=1e-6)
        assert np.array_equal(np.load(tmp_path / "back.npy"), placed.fetch())
        assert np.allclose(placed @ a[0], a @ a[0], atol=1e-4)
    with sdmm.place([[3**60, -1]], field="bn254") as placed:
        placed.append([7, -(5**30)])
        assert placed.fetch().tolist() == [[3**60, -1], [7, -(5**30)]]


def test_a_frame_comes_back_as_one():
    entries = rng.integers(-99, 99, (5, 3))
    for frame in [pd.DataFrame(entries, list("vwxyz"), ["a", "b", "07"]), pd.DataFrame(entries)]:
        with sdmm.place(frame.iloc[:3]) as placed:
            placed.append(frame.iloc[3:4, ::-1])
            placed.append(frame.iloc[4])
            pd.testing.assert_frame_equal(placed.fetch(), frame)
            placed.delete(1)
            placed.reshare()
            pd.testing.assert_frame_equal(placed.T.fetch(), frame.drop(frame.index[1]).T)
            with pytest.warns(UserWarning, match="labels"):
                placed.append([1, 2, 3])


def test_a_query_makes_no_copy_of_its_result():
    rows = 100_000
    with sdmm.place(np.ones((rows, 2), np.float32)) as placed:
        tracemalloc.start()
        product = placed @ np.ones(2, np.float32)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert np.array_equal(product, np.full(rows, 2.0)) and peak < rows


@pytest.mark.filterwarnings("ignore:the bundles that were dealt")
def test_bundles_are_refilled_through_an_append(tmp_path):
    def wait_for_bundles():
        deadline = time.monotonic() + 60
        while sdmm.available(tmp_path) < 2:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    a = rng.integers(-99, 99, (7, 3))
    with sdmm.place(a[:6], store=tmp_path) as placed, placed.refill(2):
        wait_for_bundles()
        placed.append(a[6])
        for x in a[:5]:
            wait_for_bundles()
            assert np.array_equal(placed @ x, a @ x)


def test_a_call_without_the_clients_store_keeps_its_colluders(tmp_path):
    sdmm.precompute(tmp_path, (2, 2, 2), colluders=3)
    client = sdmm.Client(store=tmp_path)
    a = np.eye(2, dtype=int)
    assert client.matmul(a, a, store=None, full_output=True)[1].colluders == 3
    assert client.place(a, store=None).colluders == 3
    assert client.matmul(a, a, store=None, colluders=2, full_output=True)[1].colluders == 2


def test_another_process_is_followed_and_a_lost_handle_is_freed(workers, tmp_path):
    cluster, _ = workers
    handle = tmp_path / "a.handle"
    a = rng.integers(-99, 99, (8, 3))
    np.save(tmp_path / "rows.npy", a[6:])
    placed = sdmm.place(a[:6], cluster=cluster, colluders=1)
    placed.save(handle)
    for change in [("append", handle, tmp_path / "rows.npy"), ("delete", handle, "--rows", "0")]:
        subprocess.run(
            [sys.executable, "-m", "sdmm", "placed", *change], check=True, capture_output=True
        )
    assert_holds(placed, a[1:])
    sdmm.load(handle).reshare()
    assert [each["id"] for each in sdmm.list_placed(cluster)] == [placed.id]

    with pytest.warns(UserWarning):
        sdmm.place(a, cluster=cluster, colluders=1).save(handle)
    sdmm.load(handle).release()
    lost = sdmm.place(a, cluster=cluster, colluders=1)
    assert sdmm.release(lost.id, cluster=cluster) == lost.workers
    assert sdmm.list_placed(cluster) == [] and not lost.check()
    with pytest.raises(sdmm.InputError, match="hexadecimal"):
        sdmm.release("a.handle", cluster=cluster)


def test_a_lost_worker_is_named_and_done_without(workers):
    cluster, processes = workers
    a = rng.integers(-99, 99, (8, 3))
    placed = sdmm.place(a, cluster=cluster, colluders=1, workers=4, spare=1)
    health = placed.check()
    assert health and (health.faulty_workers, health.spare_for_products) == ([], 1)
    processes[0].kill()
    processes[0].wait()
    health = placed.check()
    assert not health and (health.faulty_workers, health.spare_for_products) == ([0], 0)
    with pytest.warns(UserWarning, match="worker 0"):
        assert np.array_equal(placed.fetch(), a)
    with pytest.warns(UserWarning, match="incomplete"):
        assert len(sdmm.list_placed(cluster)) == 1
