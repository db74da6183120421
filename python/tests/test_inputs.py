import collections
import ctypes
import pickle
import random
import subprocess
import sys
import warnings
from decimal import Decimal
from fractions import Fraction

import flint
import ml_dtypes
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
import xarray as xr

import sdmm

ODD = 2**53 + 1
rng = np.random.default_rng(1)
client = sdmm.Client()
exact = np.frompyfunc(Fraction, 1, 1)
needs_long_double = pytest.mark.skipif(
    np.finfo(np.longdouble).nmant < 63, reason="a long double is a double here"
)


@pytest.mark.parametrize("numbers", ["integer", "modular"])
@pytest.mark.parametrize(
    "a",
    [
        [ODD, 1.0],
        [Decimal(ODD), Decimal("1.0")],
        [Fraction(ODD), 1],
        pytest.param(np.array([ODD, 1], np.longdouble), marks=needs_long_double),
        [np.int64(ODD), np.uint64(1)],
        collections.deque([ODD, np.float32(1)]),
        [np.array(ODD), np.array(1.0)],
        pd.DataFrame({"x": [ODD], "y": np.array([1], np.uint64)}),
        pd.DataFrame({"x": [ODD], "y": [1.0]}),
        pd.DataFrame({"x": pd.array([ODD], "Int64"), "y": pd.array([1], "Float32")}),
        [pd.DataFrame({"x": [ODD], "y": [1.0]})],
        [flint.fmpz(ODD), flint.fmpq(1)],
        flint.fmpz_mat([[ODD, 1]]),
        scipy.sparse.coo_array(([2.0**53, 1.0], ([0, 0], [0, 0])), shape=(1, 2)),
    ],
)
def test_an_integer_never_passes_through_a_float(a, numbers):
    field = "m61" if numbers == "modular" else None
    product, report = client.matmul(a, [1, 0], numbers=numbers, field=field, full_output=True)
    assert np.ravel(product).tolist() == [ODD] and report.error_bound == 0
    assert report.digits is None and not report.error_bounds.any()


@pytest.mark.parametrize(
    "entry",
    [
        Decimal("4503599627370497.5"),
        Fraction(2 * ODD + 1, 2),
        Decimal("1e-999999999"),
        pytest.param(np.longdouble(ODD) + 0.5, marks=needs_long_double),
    ],
)
def test_a_fraction_that_a_float_would_lose_is_not_an_integer(entry):
    with pytest.raises(sdmm.InputError, match=r'a\[0\]: not an integer.*numbers="decimal"'):
        client.matmul([entry], [1], numbers="integer")


@pytest.mark.parametrize("tiny", [Decimal("1e-400"), Fraction(1, 10**400)])
def test_what_underflows_counts_in_the_bound(tiny):
    product, report = client.matmul([tiny], [1e300], full_output=True)
    assert abs(product - 1e-100) <= report.error_bounds <= report.error_bound < 1e-20


def test_norms_may_be_past_the_range_of_floats():
    assert client.matmul([1e308, 1e308], [1e-300, 1e-300]) == pytest.approx(2e8, rel=1e-8)


def spellings(value):
    """The value in each type that holds it exactly."""
    found = [value, flint.fmpq(value.numerator, value.denominator)]
    twos = value.denominator.bit_length() - 1
    if value.denominator == 2**twos:
        found.append(Decimal(f"{value.numerator * 5**twos}e-{twos}"))
        with np.errstate(all="ignore"):
            wide = np.ldexp(np.longdouble(value.numerator), -twos)
            floats = [kind(wide) for kind in (float, np.float16, np.float32, np.longdouble)]
        found += [x for x in floats if np.isfinite(x) and Fraction(*x.as_integer_ratio()) == value]
    if value.denominator == 1:
        whole = int(value)
        found += [whole, flint.fmpz(whole)] + [bool(whole)] * (whole in (0, 1))
        limits = map(np.iinfo, ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
        found += [limit.dtype.type(whole) for limit in limits if limit.min <= whole <= limit.max]
    return found


def typed(values, choose):
    """A vector of one dtype that holds all the values, if there is one."""
    options = [{type(x): x for x in spellings(value)} for value in values]
    kinds = [kind for kind in options[0] if all(kind in option for option in options)]
    kind = choose([kind for kind in kinds if issubclass(kind, np.generic | float)] or kinds)
    dtype = kind if issubclass(kind, np.generic | float) else object
    return np.array([option[kind] for option in options], dtype)


def contained(matrix, choose):
    loose = [[choose(spellings(value)) for value in row] for row in matrix]
    whole = typed(matrix.ravel(), choose).reshape(matrix.shape)
    columns = [typed(column, choose) for column in matrix.T]
    options = [
        loose,
        tuple(map(collections.deque, loose)),
        np.array(loose, object),
        [typed(row, choose) for row in matrix],
        [np.ma.array(typed(row, choose)) for row in matrix],
        np.asfortranarray(whole.astype(whole.dtype.newbyteorder())),
        pd.DataFrame(dict(enumerate(columns))),
        pd.DataFrame(np.array(loose, object)),
    ]
    if whole.dtype not in (object, np.float16):
        options.append(choose([scipy.sparse.csr_array, scipy.sparse.coo_matrix])(whole))
    return choose(options)


def test_every_container_is_exact_or_within_its_bound_or_refused():
    chance, outcomes = random.Random(2), collections.Counter()
    whole = [0, 1, 3, *(2**bits + step for bits in (24, 53, 63, 64) for step in (-1, 0, 1))]
    parts = [Fraction(1, 3), Fraction(ODD, 2), Fraction(2**64 - 1, 2), Fraction(1, 10)]
    tiny = [Fraction(n, 2**bits) for n in (1, 3) for bits in (149, 1022, 1074, 1075, 1200)]
    pools = [whole[:3], whole, whole, whole + parts, tiny + [0], [2**1000, 0, 1], whole + tiny]

    def drawn(rows, cols):
        pool, signs = chance.choice(pools), chance.choice([[1], [1, -1]])
        values = [Fraction(chance.choice(pool)) * chance.choice(signs) for _ in range(rows * cols)]
        return np.array(values, object).reshape(rows, cols)

    for case in range(600):
        m, n, p = (chance.randint(1, 3) for _ in range(3))
        a, b, numbers = drawn(m, n), drawn(n, p), chance.choice(["auto", "integer", "decimal"])
        given = contained(a, chance.choice), contained(b, chance.choice)
        are_whole = all(x.denominator == 1 for x in [*a.flat, *b.flat])
        try:
            product, report = client.matmul(*given, numbers=numbers, full_output=True)
        except sdmm.InputError as error:
            is_vast = max(abs(a).max(), abs(b).max()) >= 2**1000
            is_fraction = numbers == "integer" and not are_whole
            assert is_vast or (is_fraction and "not an integer" in str(error)), (case, error)
            outcomes["refused"] += 1
            continue
        assert are_whole or numbers != "integer", case
        assert (abs(exact(product) - a @ b) <= exact(report.error_bounds)).all(), case
        assert report.error_bounds.max() <= report.error_bound
        assert report.error_bound == 0 or numbers != "integer"
        outcomes["bounded" if report.error_bound else "exact"] += 1
    assert min(outcomes[kind] for kind in ("exact", "bounded", "refused")) > 50, outcomes


@pytest.mark.parametrize(
    "cells", [["9007199254740993", "1.0"], ["1e30", "-7"], ["0.1", "1e-400"], ["1e20", "2.5"]]
)
def test_python_and_the_command_line_agree(cells, tmp_path):
    (tmp_path / "a.csv").write_text(", ".join(cells))
    (tmp_path / "b.csv").write_text("3\n5\n")
    command = [sys.executable, "-m", "sdmm", "multiply", "a.csv", "b.csv", "-o", "c.csv"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    product = np.ravel(client.matmul([Decimal(cell) for cell in cells], [3, 5])).tolist()[0]
    assert type(product)((tmp_path / "c.csv").read_text()) == product


def test_labels_are_matched_as_pandas_does():
    frame = pd.DataFrame(rng.integers(-9, 9, (4, 3)), columns=["x", "y", "z"])
    pairs = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert client.matmul(pd.Series({"x": 1, "y": 2}), pd.Series({"y": 10, "x": 1})) == 21
        for a, b in [
            (frame, frame.T.iloc[[2, 0, 1]]),
            (frame.T, frame["x"].sort_values()),
            (pd.Series([1, 2], [0, 1]), pd.Series([10, 1], [1.0, 0.0])),
            (pd.Series([1, 2, 3], pairs), pd.Series([1, 10, 100], pairs[::-1])),
            (frame, np.array([1, 2, 3])),
        ]:
            product = client.matmul(a, b)
            assert np.array_equal(product, a @ b) and isinstance(product, np.ndarray | np.generic)
    for index in (["y", "q"], [0, 1], ["y", "y"]):
        with pytest.warns(UserWarning, match="matched by position"):
            assert client.matmul(pd.Series({"x": 1, "y": 2}), pd.Series([10, 1], index)) == 12


@pytest.mark.parametrize(
    ("a", "cause"),
    [
        ([np.ma.array([1, 2], mask=[0, 1]), np.ma.array([3, 4])], "masked"),
        ([[1, np.ma.masked]], "masked"),
        ([[(np.ma.array([1, 2], mask=[0, 1]))]], "masked"),
        (pd.DataFrame({"x": [1], "species": ["setosa"]}), "column 'species'"),
        (pd.DataFrame({"x": [1], "day": [pd.Timestamp(0)]}), "column 'day'"),
        (pd.DataFrame({"x": [1], "y": pd.array([None], "Int64")}), "NaN|column 'y'"),
        ([Decimal("NaN"), 1], "NaN"),
        ([Decimal("1e999999999"), 1], "digits"),
        ([Fraction(1, 2), 1j], "not a real number"),
        (np.array([Fraction(1), np.timedelta64(1)], object), "not a real number"),
        ([scipy.sparse.eye(2)], "sparse"),
        (np.broadcast_to(1.0, (2**40, 2)), "too large"),
    ],
)
def test_what_is_not_a_number_is_refused_by_its_cause(a, cause):
    with pytest.raises(sdmm.InputError, match=cause):
        client.matmul(a, [1, 1])


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "lil", "dok", "dia", "bsr"])
def test_sparse_matrices(form):
    dense = rng.integers(-3, 3, (5, 4)).clip(0)
    sparse = scipy.sparse.coo_array(dense).asformat(form)
    assert np.array_equal(client.matmul(sparse, sparse.T), dense @ dense.T)


def test_repeated_sparse_entries_neither_wrap_nor_cancel():
    def total(values):
        sparse = scipy.sparse.coo_array((values, ([0] * len(values),) * 2), shape=(1, 1))
        return client.matmul(sparse, [1])[0]

    assert total(np.array([200, 100], np.uint8)) == 300
    assert total(np.array([2**62] * 4)) == 2**64
    assert total(np.array([1e17, 0.5, -1e17])) == 0.5


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_sparse_matrix_too_large_to_expand_is_refused_in_little_memory(tmp_path):
    sdmm.precompute(tmp_path, (2, 2, 2))
    program = """
import resource, sys, numpy, pytest, scipy.sparse, sdmm
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 2**28
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for size in 10**6, 16000:
    sparse = scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(size, size))
    with pytest.raises(sdmm.InputError, match="too large"):
        sdmm.matmul(sparse, numpy.ones(size), store=sys.argv[1])
"""
    subprocess.run([sys.executable, "-c", program, tmp_path], check=True, timeout=120)
    assert sdmm.available(tmp_path) == 1


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ((2, 3, 4), (4, 5)),
        ((3, 4), (2, 4, 5)),
        ((2, 3, 4), (2, 4, 5)),
        ((4,), (2, 3, 4, 5)),
        ((2, 3, 4), (4,)),
        ((2, 1, 3, 1, 2, 4), (5, 3, 1, 4, 2)),
        ((0, 3, 4), (1, 4, 5)),
    ],
)
def test_stacks_broadcast_as_in_numpy(left, right):
    a, b = rng.integers(-99, 99, left), rng.integers(-99, 99, right)
    assert np.array_equal(client.matmul(a, b), a @ b)
    scaled = a / 7 * 10.0 ** rng.integers(-5, 5, (*left[:-1], 1))
    product, report = client.matmul(scaled, b, full_output=True)
    assert product.shape == report.error_bounds.shape == (a @ b).shape
    assert (abs(exact(product) - exact(scaled) @ b) <= report.error_bounds).all()


def test_a_bad_matrix_late_in_a_stack_spends_nothing(tmp_path):
    sdmm.precompute(tmp_path, (1, 1, 1), count=2)
    for last, cause in [(np.nan, r"a\[1, 0, 0\]: NaN"), (2**62, "might not fit")]:
        with pytest.raises(sdmm.InputError, match=cause):
            client.matmul([[[1]], [[last]]], [[[1]], [[2]]], store=tmp_path)
    with pytest.raises(sdmm.InputError, match="broadcast"):
        client.matmul(np.ones((2, 1, 1)), np.ones((3, 1, 1)), store=tmp_path)
    assert sdmm.available(tmp_path) == 2


def test_each_entry_has_a_bound_of_its_own():
    x = rng.normal(size=(50, 3)) * [1e6, 1, 1e-6]
    product, report = client.matmul(x.T, x, full_output=True)
    assert (abs(exact(product) - exact(x.T) @ exact(x)) <= report.error_bounds).all()
    norms = np.outer(*[np.linalg.norm(x, axis=0)] * 2)
    assert report.digits >= 7 and (report.error_bounds <= 10.0**-report.digits * norms).all()
    assert np.array_equal(pickle.loads(pickle.dumps(report)).error_bounds, report.error_bounds)


class DLPackOnly:
    """A tensor of another library, which offers nothing but DLPack."""

    def __init__(self, array, device=1):
        self.array = array
        self.device = device

    def __dlpack__(self, **options):
        if self.array.dtype != ml_dtypes.bfloat16:
            return self.array.__dlpack__(**options)
        capsule = self.array.view(np.uint16).__dlpack__(**options)
        # The type's code is 20 bytes into a DLTensor, which a versioned capsule has at 32.
        name, offset = (
            (b"dltensor_versioned", 52) if "max_version" in options else (b"dltensor", 20)
        )
        pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        start = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name)
        ctypes.c_uint8.from_address(start + offset).value = 4
        return capsule

    def __dlpack_device__(self):
        return self.device, 0


class Tracked(DLPackOnly):
    """As a PyTorch parameter of bfloat16, which neither NumPy nor DLPack can take as it is."""

    requires_grad = True

    def __array__(self, *_, **__):
        raise RuntimeError("detach it first")

    def __dlpack__(self, **_):
        raise BufferError("detach it first")

    def detach(self):
        return DLPackOnly(self.array)


class ArrayOnly:
    def __init__(self, array):
        self.array = array

    def __array__(self, *_, **__):
        return self.array


WEIGHTS = np.array([[1.5, -2, 0.25], [3, 0, -0.5]])
BFLOATS = WEIGHTS.astype(ml_dtypes.bfloat16)


@pytest.mark.parametrize(
    "a",
    [
        BFLOATS,
        list(BFLOATS),
        [list(row) for row in BFLOATS],
        np.array([[BFLOATS[0, 0], -2, Fraction(1, 4)], [3, 0, -0.5]], object),
        WEIGHTS.astype(ml_dtypes.float8_e4m3fn),
        WEIGHTS.astype(ml_dtypes.float8_e5m2),
        WEIGHTS.astype(">f4"),
        DLPackOnly(WEIGHTS),
        DLPackOnly(np.asfortranarray(BFLOATS)),
        Tracked(BFLOATS),
        ArrayOnly(BFLOATS),
        ArrayOnly(np.ma.array(WEIGHTS, mask=False)),
        [DLPackOnly(row) for row in BFLOATS],
        pd.Series([DLPackOnly(row) for row in WEIGHTS]),
        pd.DataFrame({"vector": [ArrayOnly(row) for row in WEIGHTS]}),
        xr.DataArray(pd.Series(list(WEIGHTS))),
        pd.Series(WEIGHTS.tolist()),
        pd.Series(list(BFLOATS), ["x", "y"]),
        pd.DataFrame({"vector": list(WEIGHTS.astype(np.float32))}),
        pd.Series(list(WEIGHTS)).to_numpy(),
        pd.Series(WEIGHTS.tolist(), dtype=pd.ArrowDtype(pa.list_(pa.float32()))),
        pa.array(WEIGHTS.tolist(), pa.list_(pa.float32(), 3)),
        pa.table({"vector": WEIGHTS.tolist()}),
        xr.DataArray(WEIGHTS),
    ],
)
def test_weights_and_embeddings_as_they_are_kept(a):
    x = pd.Series([1, 10, 100], ["p", "q", "r"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert client.matmul(a, x) == pytest.approx([6.5, -47], abs=1e-6)
        assert client.matmul([1, 10], a) == pytest.approx([31.5, -2, -4.75], abs=1e-6)
        with client.place(a) as placed:
            assert placed @ x == pytest.approx([6.5, -47], abs=1e-5)


@pytest.mark.parametrize("dtype", [np.int8, np.bool_, ml_dtypes.int4])
def test_narrow_integers_are_placed_exactly(dtype):
    a = np.array([[1, 0, -7], [0, 5, 1]]).astype(dtype)
    with client.place(a) as placed:
        assert np.array_equal(placed @ [1, 10, 100], a.astype(np.int64) @ [1, 10, 100])


@pytest.mark.parametrize(
    ("a", "cause"),
    [
        (pd.Series([[1, 2], [3, 4], [5]]), "row 2 has 1 number"),
        (pd.Series([[1, 2], None]), "row 1 has no list"),
        (pd.Series([None, [1, 2]]), "row 0 has no list"),
        (pd.Series([[1, 2], [3, None]]), "row 1 of a"),
        (pd.DataFrame({"id": ["x"], "vector": [[1, 2]]}), "column 'vector'.*alone"),
        (DLPackOnly(WEIGHTS, device=2), "CPU"),
        (ArrayOnly(np.ma.array([[1, 2]], mask=[[0, 1]])), "masked"),
        ([ArrayOnly(np.ma.array([1, 2], mask=[0, 1]))], "masked"),
        (xr.Dataset({"v": ("k", [1, 2])}), "Dataset"),
    ],
)
def test_lists_and_tensors_that_are_no_matrix_are_refused_with_their_place(a, cause):
    with pytest.raises(sdmm.InputError, match=cause):
        client.matmul(a, [1, 1])
    with pytest.raises(sdmm.InputError, match=cause):
        client.place(a)


def test_coordinates_are_matched_as_xarray_does():
    a = xr.DataArray([1, 2], {"k": ["x", "y"]})
    b = xr.DataArray([10, 1], {"k": ["y", "x"]})
    square = xr.DataArray([[1, 2], [3, 4]], {"k": ["x", "y"]}, ["i", "k"])
    stack = xr.DataArray(rng.integers(-9, 9, (3, 2, 4)), {"k": ["y", "x"]}, ["s", "k", "j"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert client.matmul(a, b) == a @ b == 21
        assert client.matmul(a, b.to_pandas()) == 21
        assert np.array_equal(client.matmul(a, stack), a @ stack)
        assert np.array_equal(client.matmul(b, pd.Series([[1, 2], [3, 4]], ["x", "y"])), [31, 42])
        with client.place(square) as placed:
            assert np.array_equal(placed @ b, square @ b)
    with pytest.warns(UserWarning, match="by position"):
        client.matmul(square, square.rename(i="j"))
    with pytest.warns(UserWarning, match="by position"):
        client.matmul(a, b.assign_coords(k=["y", "z"]))


@pytest.mark.parametrize(
    "rows",
    [
        pd.Series([1, 10], ["y", "x"]),
        xr.DataArray([1, 10], {"k": ["y", "x"]}),
        xr.DataArray([[1, 10]], {"r": [7], "k": ["y", "x"]})[0],
        pa.table({"y": [1], "x": [10]}),
        pa.record_batch({"y": [1], "x": [10]}),
    ],
)
@pytest.mark.filterwarnings("ignore:the matrix's rows have")
def test_appended_rows_are_matched_by_their_labels(rows):
    for a in pd.DataFrame({"x": [1], "y": [2]}), pa.table({"x": [1], "y": [2]}):
        with client.place(a) as placed:
            placed.append(rows)
            assert placed.fetch().to_numpy().tolist() == [[1, 2], [10, 1]]


def test_the_names_of_an_arrow_table_s_columns_are_labels():
    table, series = pa.table({"x": [1], "y": [2]}), pd.Series([1, 10], ["y", "x"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert client.matmul(table, series) == client.place(table) @ series == 12
        assert client.place(series.to_frame()).__rmatmul__(table) == 12
        assert client.matmul(table, [1, 10]) == 21
        assert client.matmul(table, pa.table({"v": [1, 10]})) == 21
    with pytest.warns(UserWarning, match="by position"):
        assert client.matmul(table, series.rename({"x": "z"})) == 21


def test_a_placed_matrix_warns_of_dimensions_that_xarray_would_pair_otherwise():
    k, r = xr.DataArray([1, 10], dims="k"), xr.DataArray([1, 10], dims="r")
    with client.place(xr.DataArray([[1, 2], [3, 4]], dims=("k", "r"))) as placed:
        products = [placed.__matmul__, placed.T.__rmatmul__, placed.T.rmatvec]
        transposed = [placed.T.__matmul__, placed.__rmatmul__, placed.rmatvec]
        for calls, right, wrong in (products, r, k), (transposed, k, r), ([placed.append], r, k):
            for call in calls:
                with warnings.catch_warnings():
                    warnings.simplefilter("error")
                    call(right)
                with pytest.warns(UserWarning, match="not by name"):
                    call(wrong)


def test_the_widest_integers_of_polars_are_exact():
    class Series:
        dtype = "Int128"

        def __array__(self, *_, **__):
            raise ValueError("NumPy has no such integers")

        def to_list(self):
            return [2**100 + 1, -1]

    assert client.matmul(Series(), [1, 2]) == 2**100 - 1
