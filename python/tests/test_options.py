"""No keyword is silently ignored, and none lowers T."""

import inspect
import json
import os
import pydoc
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import sdmm

SHARED = Path(__file__).parents[2] / "tests/end_to_end"
A = np.array([[0.1, 0.2], [0.3, 0.4]])
B = np.array([[0.5, 0.6], [0.7, 0.8]])
WORKS = ["whole", "placing", "placed"]


def rows():
    for line in (SHARED / "options.txt").read_text().splitlines():
        if not line.startswith("#"):
            settings, *cells = (cell.strip() for cell in line.split("|"))
            pairs = (setting.split("=") for setting in settings.split())
            yield {name: json.loads(value) for name, value in pairs}, cells


@pytest.fixture(scope="module")
def handle(workers, tmp_path_factory):
    path = tmp_path_factory.mktemp("options") / "a.placed"
    with sdmm.place(A, cluster=workers[0], a_blocks=1, colluders=1, spare=0) as placed:
        placed.save(path)
        yield path


def report_of(work, options, handle):
    if work == "whole":
        return sdmm.matmul(A, B, full_output=True, **options)[1].details
    if work == "placed":
        return sdmm.load(handle, **options).matmul(B, full_output=True)[1].details
    with sdmm.place(A, **options) as placed:
        if "transcript" in options:
            placed @ B
        return placed.details


@pytest.mark.parametrize(
    ("options", "work", "expected"),
    [
        pytest.param(options, work, cell, id=f"{'-'.join(options)}-{work}")
        for options, cells in rows()
        for work, cell in zip(WORKS, cells, strict=True)
    ],
)
def test_every_option_is_honoured_or_refused(
    options, work, expected, handle, tmp_path, monkeypatch
):
    shutil.copytree(SHARED / "option_schemes", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    verb, _, text = expected.partition(" ")
    if unknown := options.keys() - inspect.signature(sdmm.matmul).parameters.keys():
        with pytest.raises(TypeError, match=unknown.pop()):
            report_of(work, options, handle)
        return
    if verb == "refused":
        with pytest.raises(sdmm.Error, match=text):
            report_of(work, options, handle)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        report = report_of(work, options, handle)
    heard = " ".join(str(warning.message) for warning in caught)
    assert text in heard if verb == "warns" else "no effect" not in heard
    if verb == "writes":
        assert Path(text).exists()
    elif "<" in verb:
        key, limit = verb.split("<")
        assert float(report[key]) < float(limit)
    elif "=" in verb:
        key, start = verb.split("=")
        assert json.dumps(report[key], separators=",:").strip('"').startswith(start)


def test_help_lists_the_real_keywords_and_the_table_has_them_all():
    keywords = inspect.signature(sdmm.matmul).parameters.keys() - {"a", "b", "full_output"}
    assert keywords == {name for options, _ in rows() for name in options} - {"output", "bounds"}
    for function in (sdmm.matmul, sdmm.place, sdmm.load, sdmm.Client, sdmm.plan, sdmm.precompute):
        shown = pydoc.plain(pydoc.render_doc(function))
        assert "a_blocks:" in shown and "**options" not in shown


@pytest.mark.parametrize(
    "declared",
    [{"colluders": 3}, {"collusion": 0.3, "workers": 10}, {"scheme": sdmm.plan(colluders=3)}],
)
def test_a_call_keeps_the_t_of_its_client_unless_it_gives_its_own(declared):
    client, dropped = sdmm.Client(**declared), dict.fromkeys(declared)
    assert client.matmul(A, B, full_output=True, **dropped)[1].colluders == 3
    assert client.place(A, **dropped).colluders == 3
    assert client.place(A, **dropped | {"colluders": 2}).colluders == 2


def test_placing_and_dealing_keep_the_t_of_the_store(tmp_path):
    sdmm.precompute(tmp_path, (2, 2, 2), colluders=3)
    sdmm.precompute(tmp_path, (3, 3, 3))
    assert [bundle["T"] for bundle in sdmm.list_store(tmp_path)["bundles"]] == [3, 3]
    assert sdmm.place(A, store=tmp_path).colluders == 3


def test_values_are_checked_and_any_path_will_do(tmp_path):
    for wrong in [{"tolerance": "1"}, {"precompute": "no"}, {"store": 3}, {"family": 3}]:
        with pytest.raises(TypeError):
            sdmm.matmul(A, B, **wrong)
    for wrong in [{"tolerance": np.nan}, {"timeout": -1}, {"spare": -1}, {"family": "x"}]:
        with pytest.raises(sdmm.InputError, match=next(iter(wrong))):
            sdmm.matmul(A, B, **wrong)
    store = tmp_path / os.fsdecode(b"\xff")
    sdmm.precompute(store, (2, 2, 2), colluders=np.int8(2))
    assert np.allclose(sdmm.matmul(A, B, store=store, tolerance=np.float32(1e-3)), A @ B)


def test_a_call_may_give_t_in_the_other_form_than_its_client():
    a = np.eye(2, dtype=int)
    by_count = sdmm.Client(colluders=2, workers=10)
    assert by_count.matmul(a, a, collusion=0.4, full_output=True)[1].colluders == 4
    by_share = sdmm.Client(collusion=0.2, workers=10)
    assert by_share.matmul(a, a, colluders=3, full_output=True)[1].colluders == 3
