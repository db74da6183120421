"""From the tensors of other libraries, and the number types that NumPy lacks, to plain arrays."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

# DLPack's codes for the kinds of number.
_UNSIGNED = 1
_BFLOAT = 4
# DLPack's codes for the CPU's own memory, and for what CUDA and ROCm pin or manage there.
_CPU_DEVICES = (1, 3, 11, 13)


def plain_array(given: Any, name: str) -> NDArray[Any]:
    """What `np.asarray` gives, also for DLPack, and with types such as bfloat16 widened exactly.

    Masked entries are refused, since what lies under a mask is no number of the matrix.
    """
    if isinstance(given, np.ndarray) or not hasattr(given, "__dlpack__"):
        array = _converted(given, name)
    else:
        array = _tensor(given, name)
    if isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
        raise InputError(f"{name} has masked entries; fill them first")
    array = np.asarray(array)
    wider = wider_dtype(array.dtype)
    return array if wider is None else array.astype(wider)


def offers_array(kind: type) -> bool:
    """Whether objects of this type give an array, by NumPy's protocol or by DLPack."""
    return hasattr(kind, "__array__") or hasattr(kind, "__dlpack__")


def wider_dtype(dtype: np.dtype[Any]) -> type[np.generic] | None:
    """For a real type that a package such as ml_dtypes adds, NumPy's that holds all its values."""
    is_added = dtype.isbuiltin == 2 or (dtype.kind == "V" and dtype.type is not np.void)
    candidates = (np.int8, np.float32, np.float64) if is_added else ()
    # Some of those floats claim that they cast safely to integers.
    usable = (kind for kind in candidates if kind is not np.int8 or "int" in dtype.name)
    return next((kind for kind in usable if np.can_cast(dtype, kind)), None)


def _as_array(given: Any) -> NDArray[Any]:
    """What `np.asarray` gives, but a masked array keeps its mask."""
    array: NDArray[Any] = np.asanyarray(given)
    return array


def _converted(given: Any, name: str) -> NDArray[Any]:
    # Polars gives NumPy no array of its widest integers.
    if hasattr(given, "to_list") and "Int128" in str(getattr(given, "dtype", "")):
        return np.array(given.to_list(), object)
    try:
        return _as_array(given)
    except (TypeError, RuntimeError) as error:
        raise _unusable(given, name) from error


def _tensor(given: Any, name: str) -> NDArray[Any]:
    """Reads an object that offers DLPack, by `__array__` if it has one that works."""
    # PyTorch exports no tensor that it is tracking for gradients.
    if getattr(given, "requires_grad", False):
        given = given.detach()
    if hasattr(given, "__array__"):
        try:
            return _as_array(given)
        except (TypeError, RuntimeError):
            pass
    if hasattr(given, "__dlpack_device__") and given.__dlpack_device__()[0] not in _CPU_DEVICES:
        raise InputError(f"{name} is not in the CPU's memory; copy it there, as with .cpu()")
    try:
        return _from_dlpack(given)
    except (BufferError, TypeError, RuntimeError) as error:
        # PyTorch's 8-bit floats, which it widens exactly.
        if hasattr(given, "is_floating_point") and given.is_floating_point():
            return _converted(given.double(), name)
        raise _unusable(given, name) from error


def _unusable(given: Any, name: str) -> InputError:
    kind = type(given).__name__
    return InputError(f"{name} is a {kind} that gives no array of real numbers; convert it first")


class _Tensor(ctypes.Structure):
    """The start of DLPack's `DLTensor`, as far as its type."""

    _fields_ = [
        ("data", ctypes.c_void_p),
        ("device", ctypes.c_int32 * 2),
        ("ndim", ctypes.c_int32),
        ("code", ctypes.c_uint8),
        ("bits", ctypes.c_uint8),
    ]


class _VersionedTensor(ctypes.Structure):
    """DLPack's `DLManagedTensorVersioned`."""

    _fields_ = [
        ("version", ctypes.c_uint32 * 2),
        ("manager", ctypes.c_void_p),
        ("deleter", ctypes.c_void_p),
        ("flags", ctypes.c_uint64),
        ("tensor", _Tensor),
    ]


_capsule_is = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_IsValid", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _described_tensor(capsule: object) -> _Tensor | None:
    """The description in a DLPack capsule, in place, if its version is one that is known."""
    if _capsule_is(capsule, b"dltensor"):
        return _Tensor.from_address(_capsule_pointer(capsule, b"dltensor"))
    if _capsule_is(capsule, b"dltensor_versioned"):
        managed = _VersionedTensor.from_address(_capsule_pointer(capsule, b"dltensor_versioned"))
        return managed.tensor if managed.version[0] == 1 else None
    return None


class _BitsOfBfloats:
    """Passes on a DLPack tensor, with any bfloat16 described as uint16, which NumPy accepts.

    Each export makes a description of its own, so the tensor itself is not changed.
    """

    def __init__(self, given: Any) -> None:
        self._given = given
        self.has_bfloats = False

    def __dlpack__(self, **options: Any) -> object:
        capsule = self._given.__dlpack__(**options)
        tensor = _described_tensor(capsule)
        if tensor is not None and tensor.code == _BFLOAT and tensor.bits == 16:
            tensor.code = _UNSIGNED
            self.has_bfloats = True
        return capsule

    def __dlpack_device__(self) -> object:
        return self._given.__dlpack_device__()


def _from_dlpack(given: Any) -> NDArray[Any]:
    exporter: Any = _BitsOfBfloats(given)
    array: NDArray[Any] = np.from_dlpack(exporter)
    if not exporter.has_bfloats:
        return array
    # A bfloat16 is the top half of a float32.
    bits = array.astype(np.uint32)
    bits <<= 16
    return bits.view(np.float32)
