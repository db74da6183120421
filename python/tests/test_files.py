"""The readers of .npz, safetensors and Parquet, against the libraries that write those files."""

import datetime
import json
import shutil
import struct
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import ml_dtypes
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import safetensors.numpy
import scipy.sparse

import sdmm
from sdmm import _native

rng = np.random.default_rng(4)
client = sdmm.Client()
SEEDS = Path(__file__).parents[2] / "fuzz/seeds"
DTYPES = ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"]


def drawn(dtype, shape=(7, 3)):
    """Integers from all of the type's range, or floats that are whole so that reading is exact."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "iu":
        return rng.integers(-1, 2, shape).astype(dtype) * rng.integers(1, 999, shape).astype(dtype)
    limits = np.iinfo(dtype)
    array = rng.integers(limits.min, limits.max, shape, dtype, endpoint=True)
    array.flat[:2] = limits.min, limits.max
    return array


@pytest.fixture
def multiply(tmp_path, capfd):
    """Runs the command line on a file and an identity, for the product's lines or the error."""

    def run(path, cols, *flags):
        np.save(tmp_path / "identity.npy", np.eye(cols, dtype=np.int64))
        files = [path, tmp_path / "identity.npy", "-o", tmp_path / "c.csv"]
        status = _native.run_command_line(["sdmm", "multiply", *map(str, files), *flags])
        message = capfd.readouterr().err
        assert status in (0, 2), message
        return message if status else (tmp_path / "c.csv").read_text().splitlines()

    return run


def numbers(lines):
    return [[Fraction(cell) for cell in line.split(",")] for line in lines]


def read_exactly(multiply, path, expected, *flags):
    lines = multiply(path, expected.shape[1], "--numbers", "integer", *flags)
    assert isinstance(lines, list), lines
    assert numbers(lines) == expected.tolist()


def placed_exactly(path, expected, **options):
    with client.place(path, numbers="integer", **options) as placed:
        assert (placed @ np.eye(expected.shape[1], dtype=np.int64)).tolist() == expected.tolist()


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_in_every_format(dtype, tmp_path, multiply):
    a = drawn(dtype)
    np.savez(tmp_path / "plain.npz", a)
    read_exactly(multiply, tmp_path / "plain.npz", a)
    swapped = np.asfortranarray(a.astype(a.dtype.newbyteorder()))
    np.savez_compressed(tmp_path / "packed.npz", other=a[:1], w=swapped)
    read_exactly(multiply, tmp_path / "packed.npz", a, "--array", "w")

    safetensors.numpy.save_file({"b": a[0], "w": a, "z": np.ones(3)}, tmp_path / "m.safetensors")
    read_exactly(multiply, tmp_path / "m.safetensors", a, "--array-a", "w")
    placed_exactly(tmp_path / "m.safetensors", a, array="w")

    columns = pa.table({f"c{index}": column for index, column in enumerate(a.T)})
    fixed = pa.FixedSizeListArray.from_arrays(a.ravel(), 3)
    for table in columns, pa.table({"v": fixed}):
        pq.write_table(table, tmp_path / "t.parquet", row_group_size=3)
        read_exactly(multiply, tmp_path / "t.parquet", a)
        placed_exactly(tmp_path / "t.parquet", a)


@pytest.mark.parametrize(
    ("code", "dtype"),
    [
        ("F16", np.float16),
        ("BF16", ml_dtypes.bfloat16),
        ("F8_E4M3", ml_dtypes.float8_e4m3fn),
        ("F8_E5M2", ml_dtypes.float8_e5m2),
        ("F8_E4M3FNUZ", ml_dtypes.float8_e4m3fnuz),
        ("F8_E5M2FNUZ", ml_dtypes.float8_e5m2fnuz),
        ("F8_E8M0", ml_dtypes.float8_e8m0fnu),
    ],
)
def test_small_floats_have_the_values_of_ml_dtypes(code, dtype, tmp_path, multiply):
    def save(values):
        entry = {"dtype": code, "shape": [len(values), 1], "data_offsets": [0, values.nbytes]}
        header = json.dumps({"w": entry}).encode()
        path = tmp_path / "w.safetensors"
        path.write_bytes(struct.pack("<Q", len(header)) + header + values.tobytes())
        return path

    size = np.dtype(dtype).itemsize
    values = np.arange(0, 256**size, 1 if size == 1 else 32).astype(f"u{size}").view(dtype)
    with np.errstate(invalid="ignore"):
        is_finite = np.isfinite(values.astype(np.float64))
    # Each row has a scale of its own, so a row of one entry keeps far more digits than these have.
    found = np.array(multiply(save(values[is_finite]), 1), float)
    assert np.allclose(found, values[is_finite].astype(np.float64), rtol=1e-7, atol=0)
    for value in values[~is_finite][:4].reshape(-1, 1):
        assert "NaN" in multiply(save(value), 1)


@pytest.mark.parametrize("compression", ["none", "snappy", "gzip", "brotli", "zstd", "lz4"])
@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_parquet_compressions_and_encodings(compression, version, tmp_path, multiply):
    a = rng.integers(-3, 3, (300, 2))
    layout = {"compression": compression, "data_page_version": version, "row_group_size": 170}
    layout |= {"data_page_size": 200, "write_batch_size": 50, "write_page_checksum": True}
    pq.write_table(pa.table({"v": list(a)}), tmp_path / "t.parquet", **layout)
    read_exactly(multiply, tmp_path / "t.parquet", a)
    layout |= {"use_dictionary": False}
    layout |= {"column_encoding": {"x": "DELTA_BINARY_PACKED", "y": "BYTE_STREAM_SPLIT"}}
    pq.write_table(pa.table({"x": a[:, 0], "y": 1.0 * a[:, 1]}), tmp_path / "t.parquet", **layout)
    read_exactly(multiply, tmp_path / "t.parquet", a)


def test_parquet_columns_of_several_types_lose_no_digit(tmp_path, multiply):
    path = tmp_path / "t.parquet"
    row = [2**64 - 1, -(2**53) - 1, 2.0, Decimal("12345678901234567890123.00"), True]
    types = [pa.uint64(), pa.int64(), pa.float32(), pa.decimal128(30, 2), pa.bool_()]
    columns = [pa.array([value], kind) for value, kind in zip(row, types, strict=True)]
    pq.write_table(pa.table(columns, list("abcde")), path)
    read_exactly(multiply, path, np.array([row], object))
    prices = pa.table({"p": [Decimal("-1.25")], "n": [3]})
    for as_integer in (False, True):
        pq.write_table(prices, path, store_decimal_as_integer=as_integer)
        assert np.allclose(np.array(numbers(multiply(path, 2)), float), [[-1.25, 3]])


def test_parquet_labels_and_chosen_columns(tmp_path, multiply):
    path = tmp_path / "t.parquet"
    days = pd.to_datetime(["2024-01-31", "2024-02-01 12:30"], format="ISO8601")
    for index, labels in [
        (["al", "bo"], ["al", "bo"]),
        ([70, 30], ["'70", "'30"]),
        (days, ["'2024-01-31", "'2024-02-01 12:30:00"]),
        ([datetime.date(2024, 1, 31), None], ["'2024-01-31", "'"]),
        (pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]), ["a 1", "a 2"]),
    ]:
        pd.DataFrame({"x": [1, 3], "y": [2, 4]}, index).to_parquet(path)
        assert multiply(path, 2) == [f'"{labels[0]}",1,2', f'"{labels[1]}",3,4']

    words = [f"word{row * row}" for row in range(300)]
    for encoding in "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY":
        table = pa.table({"word": words, "n": [1] * 300})
        pq.write_table(table, path, use_dictionary=False, column_encoding={"word": encoding})
        assert multiply(path, 1) == [f'"{word}",1' for word in words]

    pq.write_table(pa.table({"id": [7], "v": [[1, 2]], "kind": ["x"], "n": [5]}), path)
    assert "--columns-a v" in multiply(path, 2)
    assert multiply(path, 2, "--columns-a", "v") == ["1,2"]
    assert "--drop-a v,kind" in multiply(path, 2, "--drop-a", "v")
    assert multiply(path, 2, "--drop-a", "v,kind") == ["7,5"]
    placed_exactly(path, np.array([[5, 7]]), columns=["n", "id"])


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ([1, 2, 3, None], "the value is null"),
        ([1.0, 2.0, 3.0, float("nan")], "the value is NaN"),
        ([[1, 2]] * 3 + [None], "the list is null"),
        ([[1, 2]] * 3 + [[]], "the list is null or empty"),
        ([[1, 2]] * 3 + [[3, None]], "the list is null or empty, or has a null"),
        ([[1, 2]] * 3 + [[3], [4, 5, 6]], "the lists are ragged: this one has 1 number"),
    ],
)
def test_nulls_and_ragged_lists_are_refused_with_their_place(column, cause, tmp_path, multiply):
    path = tmp_path / "t.parquet"
    pq.write_table(pa.table({"v": column}), path, row_group_size=2)
    expected = f"row index 3: in the column `v`, {cause}"
    assert expected in multiply(path, 2)
    with pytest.raises(sdmm.InputError, match=expected):
        client.place(path)


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "dia", "bsr"])
def test_scipy_sparse_files(form, tmp_path, multiply):
    path = tmp_path / "s.npz"
    for dense in rng.integers(-3, 3, (4, 6)).clip(0), np.tri(6, 2), np.zeros((2, 2), bool):
        sparse = scipy.sparse.coo_array(dense)
        scipy.sparse.save_npz(
            path, sparse.tobsr((2, 2)) if form == "bsr" else sparse.asformat(form)
        )
        read_exactly(multiply, path, dense)


def test_repeated_entries_in_a_sparse_file_neither_wrap_nor_cancel(tmp_path, multiply):
    def total(values):
        sparse = scipy.sparse.coo_array((values, ([0] * len(values),) * 2), shape=(1, 1))
        scipy.sparse.save_npz(tmp_path / "s.npz", sparse)
        return numbers(multiply(tmp_path / "s.npz", 1))[0][0]

    assert total(np.array([200, 100], np.uint8)) == 300
    assert total(np.array([2**62] * 4)) == 2**64
    assert total(np.array([1e17, 0.5, -1e17])) == 0.5
    assert total(np.array([True, True])) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the data segment")
def test_small_files_that_unpack_far_are_refused_in_little_memory(tmp_path):
    scipy.sparse.save_npz(tmp_path / "vast.npz", scipy.sparse.coo_array((10**6, 10**6)))
    # One page of 80 MB, in a file of a few kilobytes.
    page = {"use_dictionary": False, "data_page_size": 2**30, "compression": "zstd"}
    zeros = pa.FixedSizeListArray.from_arrays(np.zeros(10**7), 10**7)
    pq.write_table(pa.table({"v": zeros}), tmp_path / "page.parquet", **page)
    # A page of two labels that claims to have 2**31 lengths.
    shutil.copy(SEEDS / "parquet/claims_many_lengths", tmp_path / "lengths.parquet")
    program = """
import resource, sdmm
used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + 2**29,) * 2)
for name in "vast.npz", "page.parquet", "lengths.parquet":
    assert sdmm._native.run_command_line(["sdmm", "multiply", name, name, "-o", "c.csv"]) == 2
"""
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and done.stderr.count("too large") == 2, done.stderr
