import multiprocessing
import pickle
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import linalg

import sdmm

EXAMPLES = Path(__file__).parents[2] / "examples/placed"
rng = np.random.default_rng(13)
exact = np.vectorize(Fraction, otypes=[object])


@pytest.mark.parametrize("shape", [(9, 4), (4, 9), (1, 1)])
def test_both_sides_follow_numpy(shape):
    (m, n), a = shape, rng.integers(-99, 99, shape)
    with sdmm.place(a, colluders=2) as placed:
        assert (placed.shape, placed.T.shape, placed.dtype) == (shape, (n, m), np.int64)
        for size in [(n,), (n, 3), (2, n, 3), (n, 0)]:
            b = rng.integers(-99, 99, size)
            assert np.array_equal(placed @ b, a @ b) and (placed @ b).dtype == np.int64
        for size in [(m,), (3, m), (2, 3, m), (0, m)]:
            y = rng.integers(-99, 99, size)
            assert np.array_equal(y @ placed, y @ a)
        assert np.array_equal(placed.T @ a, a.T @ a) and np.array_equal(a @ placed.T, a @ a.T)
        with pytest.raises(sdmm.InputError, match="shapes do not match"):
            placed @ np.ones(n + 1)
    with pytest.raises(sdmm.InputError, match="released"):
        placed @ np.ones(n)


def test_a_vector_of_floats_means_the_same_however_it_is_stored():
    a, x = rng.integers(-99, 99, (6, 4)), np.array([1.0, -2.0, 3.0, 5.0])
    unaligned = np.frombuffer(b"0" + x.tobytes(), np.float64, offset=1)
    forms = [x, np.repeat(x, 2)[::2], x.astype(">f8"), x.astype(np.float32), unaligned]
    for numbers, dtype in [("auto", np.float64), ("integer", np.int64)]:
        with sdmm.place(a, numbers=numbers) as placed:
            for form in forms:
                for product in (placed @ form, form @ placed.T):
                    assert np.array_equal(product, a @ x) and product.dtype == dtype
            with pytest.raises(sdmm.InputError):
                placed @ (x * np.nan)
            with pytest.raises(sdmm.InputError, match="masked"):
                placed @ np.ma.masked_less(x, 0)


def spread(shape, row_range, col_range):
    rows = 2.0 ** rng.integers(-row_range, row_range + 1, shape[0])
    cols = 2.0 ** rng.integers(-col_range, col_range + 1, shape[1])
    return rng.normal(size=shape) * rows[:, None] * cols * (rng.random((shape[0], 1)) > 0.15)


@pytest.mark.parametrize("field", ["m31", None, "bn254"])
@pytest.mark.parametrize("ranges", [(0, 0), (30, 0), (0, 30), (240, 240)])
def test_every_entry_is_within_its_bound(field, ranges):
    for shape, kind in [((11, 5), float), ((5, 11), float), ((11, 5), int), ((6, 6), "whole")]:
        a = spread(shape, *ranges) if kind is float else rng.integers(-99, 99, shape)
        a = a.astype(float) if kind == "whole" else a
        with sdmm.place(a, field=field) as placed:
            for side, plain in [(placed, a), (placed.T, a.T)]:
                b = spread((plain.shape[1], 3), *ranges)
                product, report = side.matmul(b, full_output=True)
                errors = np.abs(exact(product) - exact(plain.astype(object)) @ exact(b))
                assert (errors <= exact(report.error_bounds)).all()
                assert report.error_bounds.max() <= report.error_bound
                size = np.abs(plain).max() * np.abs(b).max()
                assert (
                    report.error_bound <= size * {"m31": 0.1, None: 1e-6}.get(field, 1e-12) + 1e-300
                )


def test_a_row_that_is_exact_in_few_bits_costs_the_others_no_accuracy():
    a = np.vstack([np.eye(1, 4), rng.normal(size=(20, 4))])
    y = rng.normal(size=21)
    with sdmm.place(a) as placed:
        assert np.abs(y @ placed - y @ a).max() < 1e-7


def test_numbers_are_refused_rather_than_got_wrong():
    with (
        sdmm.place([[0.1, 0.7]], tolerance=1e-13, field="m61") as placed,
        pytest.raises(sdmm.InputError, match='again, and use field="bn254"'),
    ):
        placed @ [0.3, 0.9]
    a = np.ones((3, 8))
    a[1, 6] = np.nan
    with pytest.raises(sdmm.InputError, match="row 2, column 7: NaN"):
        sdmm.place(a)
    with sdmm.place([[28]], numbers="modular", field=29) as placed:
        assert placed @ [28] == 1
        with pytest.raises(sdmm.InputError, match="not a residue"):
            placed @ [29]


def test_labels_are_matched():
    frame = pd.DataFrame([[1, 2], [3, 4]], index=["p", "q"], columns=["x", "y"])
    with sdmm.place(frame) as placed:
        assert (placed @ pd.Series({"y": 10, "x": 1})).tolist() == [21, 43]
        assert (placed.T @ pd.Series({"q": 10, "p": 1})).tolist() == [31, 42]


def test_scipy_takes_it_as_it_is():
    x, y = rng.normal(size=(60, 12)), rng.normal(size=60)
    gram, counts = x.T @ x, rng.integers(0, 9, (40, 10))
    with sdmm.place(x) as tall, sdmm.place(gram) as square, sdmm.place(counts) as whole:
        for placed, plain in [(tall, x), (tall.T, x), (whole, counts)]:
            assert np.allclose(np.sort(linalg.svds(placed, 3)[1]), np.linalg.svd(plain)[1][2::-1])
        assert np.allclose(linalg.eigsh(square, 3)[0], np.linalg.eigvalsh(gram)[-3:])
        solution = np.linalg.lstsq(x, y, rcond=None)[0]
        assert np.allclose(linalg.cg(square, x.T @ y)[0], solution, atol=1e-4)
        assert np.allclose(linalg.lsqr(tall, y)[0], solution, atol=1e-4)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shape", [(900, 700), (700, 900)])
def test_files_and_mapped_arrays_are_read_in_bands(tmp_path, order, shape):
    a = np.asarray(rng.integers(-99, 99, shape), np.int16, order=order)
    np.save(tmp_path / "a.npy", a)
    b = rng.integers(-99, 99, shape[1])
    for source in (tmp_path / "a.npy", np.load(tmp_path / "a.npy", mmap_mode="r")):
        with sdmm.place(source, a_blocks=3, colluders=8) as placed:
            assert np.array_equal(placed @ b, a @ b)


def test_a_handle_and_its_bundles_are_shared_with_the_command(workers, tmp_path):
    a, handle = rng.integers(-9, 9, (5, 3)), tmp_path / "a.placed"
    with sdmm.place(a, cluster=workers[0], store=tmp_path / "s", colluders=3) as placed:
        (tmp_path / "notes").write_text("mine")
        with pytest.raises(sdmm.InputError, match="not a handle"):
            placed.save(tmp_path / "notes")
        with pytest.raises(TypeError, match="Placed.open"):
            pickle.dumps(placed)
        with pytest.raises(sdmm.InputError, match="placed @ array"):
            sdmm.matmul(placed, a.T)
        placed.save(handle)
        with pytest.raises(sdmm.StoreError, match=r"placed\.T\.precompute\(columns=3\)"):
            placed.T @ a
        flags = ["--store", tmp_path / "s", "--placed", handle, "--columns", "3", "--transpose-a"]
        subprocess.run([sys.executable, "-m", "sdmm", "precompute", *flags], check=True)
        opened = sdmm.Placed.open(handle)
        assert np.array_equal(opened.T @ a, a.T @ a) and len(placed.precompute(50)) == 50
        assert all(np.array_equal(opened @ a[n % 5], a @ a[n % 5]) for n in range(50))
    with pytest.raises(sdmm.Error):
        opened @ a[0]
    with sdmm.place(a) as local, pytest.raises(sdmm.InputError, match="in this process"):
        local.save(handle)


def test_a_frozen_spare_is_asked_once_and_welcomed_back(workers):
    cluster, processes = workers
    with sdmm.place([[2]], cluster=cluster, colluders=1, spare=1) as placed:
        assert placed @ [1] == 2
        processes[1].send_signal(signal.SIGSTOP)
        try:
            reports = [placed.matmul([n], full_output=True)[1].details for n in range(5)]
        finally:
            processes[1].send_signal(signal.SIGCONT)
        assert [report["late_workers"] for report in reports] == [[1]] * 5
        assert [report["bytes_up"] for report in reports] == [32, 24, 24, 24, 24]
        processes[2].send_signal(signal.SIGSTOP)
        try:
            assert placed @ [21] == 42
        finally:
            processes[2].send_signal(signal.SIGCONT)


@pytest.mark.parametrize("is_remote", [False, True])
def test_forked_children_never_draw_the_same_masks(workers, tmp_path, monkeypatch, is_remote):
    cluster = workers[0] if is_remote else None
    monkeypatch.chdir(tmp_path)
    zeros, context = np.zeros(3, int), multiprocessing.get_context("fork")

    def work(name):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        with pytest.warns(UserWarning, match="reveal the inputs"):
            assert not (placed @ zeros).any()

    with sdmm.place(np.eye(3, dtype=int), cluster=cluster, colluders=1, transcript="t") as placed:
        work("before")
        children = [context.Process(target=work, args=(name,), daemon=True) for name in "ab"]
        for child in children:
            child.start()
        for child in children:
            child.join(60)
            assert child.exitcode == 0
        work("after")
    masks = [path.read_text().split() for path in tmp_path.glob("*/t/worker-0-b.csv")]
    assert len(masks) == 4 and len(set(sum(masks, []))) == 12


@pytest.mark.parametrize("name", ["neighbours", "components"])
def test_the_examples_match_scikit_learn(name):
    output = subprocess.check_output([sys.executable, EXAMPLES / f"{name}.py"], text=True)
    assert float(output.split()[-1]) < 1e-6
