"""Placed decimals keep their digits, and `digits` is both true and met."""

import numpy as np
import pytest
from scipy.sparse import linalg
from sklearn.datasets import load_breast_cancer

import sdmm

rng = np.random.default_rng(14)
STAMPS = [[1.7e9, 0.25], [1.7e9, 0.5], [1.7e9, 0.75]]


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize(
    ("a", "transposed", "x", "expected"),
    [
        (STAMPS, True, [1, 1, 1], [5.1e9, 1.5]),
        (STAMPS, False, [0.0, 1.0], [0.25, 0.5, 0.75]),
        ([[1, 1e-200], [2, 3e-200], [1, 2e-200]], True, [1.0, 1.0, 1.0], [4, 6e-200]),
    ],
)
def test_a_small_feature_survives_beside_a_large_one(a, transposed, x, expected, is_wide):
    with sdmm.place(np.transpose(a) if is_wide else a) as placed:
        side = placed.T if transposed != is_wide else placed
        product, report = side.matmul(x, full_output=True)
    assert np.allclose(product, expected, rtol=1e-8, atol=0) and report.digits >= 8


def test_digits_that_are_lost_are_not_reported_and_can_be_demanded():
    a = np.array([[1000000000.5, 0], [0.3, 1.1], [0.7, 1.3], [0.2, 1.7]])
    y = np.array([1.1, 1.3, 1.7, 1.9])
    for digits in (None, 8):
        with sdmm.place(a, digits=digits) as placed:
            product, report = placed.T.matmul(y, full_output=True)
        norms = np.linalg.norm(a[:, 1]) * np.linalg.norm(y)
        assert abs(product[1] - 6.87) <= 10.0**-report.digits * norms
        assert report.digits >= (digits or 0)


def test_the_gram_matrix_of_real_features_is_accurate():
    x = load_breast_cancer().data
    norms = np.linalg.norm(x, axis=0)
    with sdmm.place(x) as placed:
        assert (abs(placed.T @ x - x.T @ x) / np.outer(norms, norms)).max() < 1e-7


@pytest.mark.parametrize("field", [None, "fit", "m61"])
def test_conjugate_gradients_reach_a_residual_of_1e_12(field):
    x = rng.normal(size=(120, 40))
    a = x.T @ x
    b = rng.normal(size=40)
    with sdmm.place(a, digits=14, field=field) as placed:
        solution, failed = linalg.cg(placed, b, rtol=1e-12)
    assert not failed and np.linalg.norm(a @ solution - b) <= 1.1e-12 * np.linalg.norm(b)


def test_a_search_fits_24_bits_and_its_transpose_takes_limbs():
    a = rng.normal(size=(2000, 384))
    a = (a / np.linalg.norm(a, axis=1, keepdims=True)).astype(np.float32)
    with sdmm.place(a, field="fit", digits=2) as placed:
        for side, plain in [(placed, a), (placed.T, a.T)]:
            x = rng.normal(size=plain.shape[1])
            product, report = side.matmul(x, full_output=True)
            norms = np.linalg.norm(plain, axis=1) * np.linalg.norm(x)
            assert report.digits >= 2 and (abs(product - plain @ x) <= 0.01 * norms).all()
            assert int(report.details["field"]).bit_length() == 24


def test_a_tolerance_widens_the_field_of_a_matrix_being_placed():
    with sdmm.place([[0.1, 0.7]], tolerance=1e-13) as placed:
        product, report = placed.matmul([0.3, 0.9], full_output=True)
    assert abs(product[0] - 0.66) <= report.error_bound <= 1e-13


def test_a_whole_product_takes_digits():
    a = rng.normal(size=(6, 6))
    assert sdmm.matmul(a, a, digits=13, full_output=True)[1].digits >= 13
    with pytest.raises(sdmm.InputError, match='field="bn254"'):
        sdmm.matmul(a, a, digits=13, field="m61")
