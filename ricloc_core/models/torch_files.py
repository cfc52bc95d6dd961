"""Reading the tensors of a `torch.save` file without torch, and without running anything that it holds."""

import io
import pickle
import zipfile
from collections import OrderedDict
from typing import Any

import numpy as np

from ricloc_core.models.thresholds import MAX_UNPACKED_BYTES
from ricloc_core.support.arrays import Array

STORAGES = {"FloatStorage": "<f4", "HalfStorage": "<f2", "DoubleStorage": "<f8", "LongStorage": "<i8"}


def read_tensors(data: bytes) -> dict[str, Array]:
    """A plain state dict. Raises ValueError for anything else."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ValueError("it is too large")
            state = _Reader(archive).load()
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise ValueError(str(error) or type(error).__name__) from error
    if not isinstance(state, dict) or not all(isinstance(value, np.ndarray) for value in state.values()):
        raise ValueError("it is not a plain state dict")
    return dict(state)


class _Reader(pickle.Unpickler):
    """A pickle can call only what `find_class` gives it: here a dictionary, and a function that cuts an array."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        name = next(name for name in archive.namelist() if name.endswith("/data.pkl"))
        super().__init__(io.BytesIO(archive.read(name)))
        self._archive, self._folder = archive, name.removesuffix(".pkl")

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return OrderedDict
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return lambda *arguments: _tensor(*arguments[:4])
        if module == "torch" and name in STORAGES:
            return STORAGES[name]
        raise ValueError(f"it holds a pickled {module}.{name}, which is never run")

    def persistent_load(self, identity: Any) -> Array:
        _, kind, key, *_ = identity
        if kind not in STORAGES.values():
            raise ValueError("it holds an unknown kind of storage")
        return np.frombuffer(self._archive.read(f"{self._folder}/{key}"), kind)


def _tensor(storage: Array, offset: int, shape: tuple[int, ...], strides: tuple[int, ...]) -> Array:
    if np.prod(shape, dtype=float) > len(storage):
        raise ValueError("a tensor is larger than its storage")
    return np.asarray(storage[offset + sum(axis * step for axis, step in zip(np.indices(shape), strides, strict=True))])
