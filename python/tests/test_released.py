"""The names and keywords of the second release. Add to the package, and leave this as it is."""

import inspect

import pytest

import sdmm
import sdmm.dask

SCHEME = (
    "colluders workers collusion a_blocks b_blocks family chain spare field precompute link_speed"
    " scheme"
)
JOB = f"{SCHEME} store cluster timeout numbers tolerance transcript insecure_skip_audit"
AUDIT = "all budget threads enumerate live insecure_dealer output figure"

# For each function, its positional parameters in order, and its keywords.
FUNCTIONS = {
    sdmm.matmul: ("a b", f"full_output {JOB}"),
    sdmm.place: ("a", JOB),
    sdmm.plan: ("", f"shape cluster paper omega output figure {SCHEME}"),
    sdmm.audit: ("", f"{AUDIT} {SCHEME}"),
    sdmm.precompute: ("store shape", f"count evaluated cluster insecure_skip_audit {SCHEME}"),
    sdmm.available: ("store", ""),
    sdmm.adopt: ("store", ""),
    sdmm.Client: ("", JOB),
    sdmm.Client.matmul: ("self a b", f"full_output {JOB}"),
    sdmm.Client.place: ("self a", JOB),
    sdmm.Placed.open: ("path", JOB),
    sdmm.Placed.matmul: ("self b", "full_output"),
    sdmm.Placed.precompute: ("self count", "columns"),
    sdmm.Placed.save: ("self path", ""),
    sdmm.Report: ("error_bound workers faulty_workers bundle details colluders digits", ""),
    sdmm.WorkerError: ("message faulty_workers", ""),
    sdmm.dask.Cluster: ("client", "workers workers_per_host ports"),
}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)
def test_functions_keep_their_parameters(function):
    positional, keywords = (names.split() for names in FUNCTIONS[function])
    signature = inspect.signature(function)
    assert list(signature.parameters)[: len(positional)] == positional
    assert set(keywords) <= signature.parameters.keys()
    signature.bind(*positional, **dict.fromkeys(keywords))


def test_objects_keep_their_attributes():
    report = sdmm.matmul([1], [1], full_output=True)[1]
    released = [
        (sdmm, "__version__ Audit Placed Plan Sweep"),
        (report, "error_bound error_bounds workers faulty_workers bundle details colluders digits"),
        (sdmm.Client(), "close __enter__ __exit__"),
        (sdmm.place([[1]]), "shape ndim dtype T details workers colluders release __enter__"),
        (sdmm.Placed, "matvec matmat rmatvec rmatmat dot __matmul__ __rmatmul__"),
        (sdmm.plan(), "details workers colluders family field save draw _repr_html_"),
        (sdmm.plan(colluders=[1]), "rows save"),
        (sdmm.audit(), "details verdict decodable passed witness reveals_data leakage save draw"),
        (sdmm.dask.Cluster, "dask_workers close __enter__ __exit__"),
    ]
    for thing, names in released:
        assert set(names.split()) <= set(dir(thing))
    kinds = [sdmm.InputError, sdmm.AuditError, sdmm.StoreError, sdmm.WorkerError]
    assert all(issubclass(kind, sdmm.Error) for kind in kinds)
    assert issubclass(sdmm.InputError, ValueError)
