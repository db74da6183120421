import csv
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import sdmm

SCHEMES = Path(__file__).parents[2] / "examples" / "schemes"


def matdot(points: Any, **changes: Any) -> dict[str, Any]:
    powers = np.vander(np.array(points), 3, increasing=True)
    matrices = {"a_data": powers[:, :2], "b_data": powers[:, 1::-1]}
    masks = {"a_mask": powers[:, 2:], "b_mask": powers[:, 2:]}
    return {"blocks": (1, 2, 1), "T": 1, "precompute": False} | matrices | masks | changes


def test_a_scheme_of_arrays_is_audited_and_multiplies():
    scheme = matdot([-2, -1, 1, 2, 3])
    found = sdmm.audit(scheme=scheme, field=29, enumerate=True, live=2, threads=1, budget=1e6)
    assert found.passed and found.details["field"] == "29" and found.reveals_data is False
    assert [size["a"] for size in found.leakage] == [0, 1, 2, 2, 2]
    assert found.details["enumeration"]["uneven"] == [] and found.details["live"]["passed"]
    a = np.arange(12).reshape(3, 4)
    for field in (None, "fit", "bn254"):
        product, report = sdmm.matmul(a, a.T, scheme=scheme, field=field, full_output=True)
        assert np.array_equal(product, a @ a.T) and report.workers == 5


def test_a_leak_shows_in_a_notebook_and_is_repaired(tmp_path):
    files = {"output": tmp_path / "mended.toml", "figure": tmp_path / "leak.svg"}
    found = sdmm.audit(scheme=SCHEMES / "f31.toml", all=True, **files)
    page = found._repr_html_()
    assert ">insecure</span>" in page and files["figure"].read_text() in page
    assert len(found.details["bad_coalitions"]) == 10 and found.reveals_data and not found.passed
    assert sdmm.plan(scheme=files["output"]).field == 41
    assert not sdmm.audit(colluders=2, live=2, insecure_dealer="reuses-masks").passed
    with pytest.raises(sdmm.AuditError, match="no repair"):
        sdmm.audit(scheme=matdot([0, 1, 2, 3, 4]), output=tmp_path / "none.toml")


def test_plans_take_the_options_of_the_command(tmp_path):
    sweep = sdmm.plan(a_blocks=4, b_blocks=4, colluders=range(1, 5), output=tmp_path / "t.csv")
    with open(tmp_path / "t.csv") as file:
        written = [int(row["workers"]) for row in csv.DictReader(file)]
    assert [row["workers"] for row in sweep.rows] == written and written[-1] == 26
    plan = sdmm.plan(a_blocks=2, b_blocks=2, paper=True, link_speed=1, figure=tmp_path / "n.svg")
    assert plan.details["link_speed"] == 1e9 and plan.details["paper"]["lower_bound"] == 7
    assert (tmp_path / "n.svg").read_text().startswith("<svg")
    wide = {"workers": 26, "colluders": 4}
    kinds = [sdmm.plan(**wide, precompute=asked).details["precompute"] for asked in (None, True)]
    assert kinds == [False, True]


@pytest.mark.parametrize(
    ("call", "options", "cause"),
    [
        (sdmm.audit, {"scheme": matdot([1, 2, 3], a_mask=[[1], [2]])}, "`a_mask` has 2 rows"),
        (sdmm.audit, {"scheme": matdot([1, 2, 6], field=29)}, "worker 2 has an entry outside"),
        (sdmm.audit, {"scheme": matdot([1, 2.5])}, "whole numbers"),
        (sdmm.audit, {"scheme": matdot([1, 2], blokcs=1)}, "blokcs"),
        (sdmm.audit, {"live": 99}, "`live` from 1 to 32"),
        (sdmm.audit, {"insecure_dealer": "biased"}, "live=2"),
        (sdmm.audit, {"figure": "leak.png"}, ".svg"),
        (sdmm.plan, {"colluders": range(1, 10**12)}, "1024 plans"),
        (sdmm.plan, {"colluders": 5, "workers": 5}, "workers=6$"),
    ],
)
def test_mistakes_are_named_in_pythons_terms(call, options, cause):
    with pytest.raises(sdmm.InputError, match=cause):
        call(**options)


def test_a_grid_is_asked_for_by_its_inner_blocks():
    a = np.arange(35).reshape(5, 7)
    product, report = sdmm.matmul(
        a, a.T, a_blocks=2, inner_blocks=3, b_blocks=2, colluders=2, full_output=True
    )
    assert np.array_equal(product, a @ a.T) and report.workers == 16
    plan = sdmm.plan(workers=26, colluders=4, family="grid")
    assert plan.details["blocks"] == [2, 3, 2] and "<table" in plan._repr_html_()
    sweep = sdmm.plan(a_blocks=2, inner_blocks=range(1, 4), b_blocks=2, colluders=2)
    assert [row["workers"] for row in sweep.rows] == [8, 12, 16]
