"""Our objects as NumPy, SciPy, pandas and Python itself treat them."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse import linalg

import sdmm

SCHEMES = Path(__file__).parents[2] / "examples/schemes"
rng = np.random.default_rng(25)


def test_an_audit_is_true_only_if_it_passed():
    assert sdmm.audit(scheme=SCHEMES / "f29.toml")
    assert not sdmm.audit(scheme=SCHEMES / "f31.toml")
    assert not sdmm.audit(live=2, insecure_dealer="reuses-masks")


def test_a_sweep_is_a_sequence_of_rows():
    sweep = sdmm.plan(a_blocks=2, b_blocks=2, colluders=range(1, 4))
    assert len(sweep) == 3 and list(sweep) == sweep.rows and sweep[-1]["T"] == 3
    assert pd.DataFrame(sweep)["T"].tolist() == [1, 2, 3]


def test_numpy_multiplies_by_a_placed_matrix():
    a = rng.integers(-9, 9, (4, 3))
    with sdmm.place(a) as placed:
        for multiply in (np.dot, np.matmul):
            for shape in [(3,), (3, 2), (5, 3, 2), (6, 5, 3, 2)]:
                b = rng.integers(-9, 9, shape)
                assert np.array_equal(multiply(placed, b), multiply(a, b))
            for shape in [(4,), (2, 4), (5, 2, 4)]:
                y = rng.integers(-9, 9, shape)
                assert np.array_equal(multiply(y, placed), multiply(y, a))
        assert np.shape(placed) == (4, 3) and np.ndim(placed) == 2
        assert np.array_equal(sparse.csr_array(a.T) @ placed, a.T @ a)
        assert np.array_equal(sparse.csr_matrix(a.T) @ placed, a.T @ a)
        with pytest.raises(TypeError):
            a + placed


def test_numpy_s_keywords_are_served_or_refused_by_name():
    a, x = np.array([[1, 2], [3, 4]]), np.array([1, 10])
    with sdmm.place(a) as placed:
        assert np.dot(a=placed, b=x).tolist() == np.dot(placed, b=x, out=None).tolist() == [21, 43]
        assert np.dot(b=placed, a=x).tolist() == [31, 42]
        for multiply in (np.dot, np.matmul):
            out = np.zeros(2, np.int64)
            assert multiply(placed, x, out=out) is out and out.tolist() == [21, 43]
            assert multiply(x, placed, out) is out and out.tolist() == [31, 42]
            for unfit in (np.zeros(2, np.int8), np.zeros((2, 2), np.int64), placed):
                with pytest.raises(sdmm.InputError, match="`out`"):
                    multiply(placed, x, out=unfit)
        with pytest.raises(sdmm.InputError, match="no `dtype`"):
            np.matmul(placed, x, dtype=float)


def test_an_operator_goes_by_position():
    series = pd.Series([1, 10], ["y", "x"])
    with sdmm.place(pd.DataFrame({"x": [1], "y": [2]})) as placed:
        assert placed @ series == 12 and placed.as_operator() @ series == 21


def test_a_placed_matrix_never_passes_for_an_array():
    a = rng.integers(-9, 9, (4, 3))
    frame = pd.DataFrame(rng.integers(-9, 9, (2, 4)))
    with sdmm.place(a) as placed:
        for misuse in (np.asarray, np.sum, frame.__matmul__, frame.iloc[0].__matmul__):
            with pytest.raises(TypeError):
                misuse(placed)
        with pytest.raises(sdmm.InputError, match=r"placed\.T @ frame\.T"):
            frame @ placed
        assert np.array_equal((placed.T @ frame.T).T, frame @ a)


def test_an_operator_spends_one_bundle_on_a_block(tmp_path):
    a, x, y = rng.normal(size=(9, 5)), rng.normal(size=(5, 8)), rng.normal(size=(9, 8))
    with sdmm.place(a, store=tmp_path) as placed:
        placed.precompute(columns=8)
        placed.T.precompute(columns=8)
        operator = linalg.aslinearoperator(placed.as_operator())
        assert np.allclose(operator @ x, a @ x, atol=1e-5)
        assert np.allclose(operator.T @ y, a.T @ y, atol=1e-5)
        assert sdmm.available(tmp_path) == 0
    counts = rng.integers(0, 9, (12, 6))
    with sdmm.place(counts) as placed:
        found = linalg.svds(placed.as_operator(), 2)[1]
    assert np.allclose(np.sort(found), np.linalg.svd(counts)[1][1::-1])


def test_place_takes_the_keywords_that_it_advises_and_tells_what_it_skipped(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x,2\n3,4\n5,6\n")
    with pytest.raises(sdmm.InputError, match='header="yes"'):
        sdmm.place(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert (sdmm.place(path, header="yes", labels=False) @ [1, 1]).tolist() == [7, 11]
        assert (sdmm.place(path, header=True, labels="no", drop=["x"]) @ [1]).tolist() == [4, 6]
    path.write_text("x,y\n3,4\n")
    with pytest.warns(UserWarning, match="a.csv: .*header"):
        sdmm.place(path)
    with pytest.raises(sdmm.InputError, match="not a path"):
        sdmm.place([[1]], header=True)


def test_a_with_block_keeps_what_was_loaded_and_warns_of_what_was_opened(workers, tmp_path):
    handle = tmp_path / "a.placed"
    sdmm.place([[2]], cluster=workers[0], colluders=1).save(handle)
    for _ in range(2):
        with sdmm.load(handle) as placed:
            assert placed @ [21] == 42
    with pytest.warns(UserWarning, match="sdmm.load"), sdmm.Placed.open(handle) as placed:
        assert placed @ [21] == 42
    with pytest.raises(sdmm.Error):
        sdmm.load(handle) @ [21]
