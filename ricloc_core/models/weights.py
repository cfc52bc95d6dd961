"""Putting a checkpoint into a model: strictly, with no pickled code, and with no second copy in memory."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import torch

from ricloc_core.errors import SetupError
from ricloc_core.models.memory import is_out_of_memory
from ricloc_core.models.packages import first_line, require

State = Mapping[str, torch.Tensor]
Keys = Collection[str]

ZIP_MAGIC = b"PK\x03\x04"
FINGERPRINT_SAMPLES = 1024
"""Values of each tensor that are hashed at most, so that gigabytes need not be read. Maps store the fingerprint, so
this must not change."""


class Hollow(torch.overrides.TorchFunctionMode):
    """Layers that are built inside get no storage and no random values, which for VGGT would take a minute.

    Unlike under `torch.device("meta")`, the constants that a constructor computes stay real.
    """

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        return function(*args, **({**kwargs, "device": "meta"} if function is torch.empty else kwargs))


def read_checkpoint(path: Path) -> State:
    """A safetensors file or one of `torch.save`, mapped from the disk. Pickled objects are refused."""
    safetensors = require("safetensors.torch", "reading a checkpoint")
    try:
        with path.open("rb") as file:
            zipped = file.read(len(ZIP_MAGIC)) == ZIP_MAGIC
        if zipped:
            state = torch.load(str(path), map_location="cpu", weights_only=True, mmap=True)
        else:
            state = safetensors.load_file(str(path))
    except Exception as error:  # a damaged file can fail anywhere in either reader
        if is_out_of_memory(error):
            raise
        pickled = type(error).__name__ == "UnpicklingError"
        cause = "it holds pickled objects, which are never run" if pickled else first_line(error)
        raise SetupError(
            f"{path}: cannot be read as a checkpoint ({cause}); delete it and download it again"
        ) from error
    if not isinstance(state, Mapping) or not all(
        isinstance(key, str) and isinstance(value, torch.Tensor) for key, value in state.items()
    ):
        raise SetupError(f"{path}: not a plain state dict; use the published checkpoint, or save the weights alone")
    return state


def require_match(model: torch.nn.Module, state: State, path: Path, name: str) -> None:
    """Every tensor of the model is in the checkpoint with its shape, and nothing else is."""
    wanted = model.state_dict()
    reshaped = {key for key in wanted.keys() & state.keys() if wanted[key].shape != state[key].shape}
    refuse_faults(wanted.keys() - state.keys(), state.keys() - wanted.keys(), reshaped, path, name)


def refuse_faults(missing: Keys, unknown: Keys, reshaped: Keys, path: Path, name: str) -> None:
    faults = {"missing": missing, "unknown": unknown, "of another shape": reshaped}
    if found := [f"{len(keys)} {fault}, such as {min(map(str, keys))}" for fault, keys in faults.items() if keys]:
        raise SetupError(
            f"{path}: not a checkpoint of {name} (tensors: {'; '.join(found)}); docs/gpu.md lists the right ones"
        )


def matched(model: torch.nn.Module, state: State, path: Path, name: str) -> State:
    """Check that the checkpoint fits the model, and return it with each shared tensor under all of its names.

    A safetensors file stores a tensor only once, even if several layers share it.
    """
    own = model.state_dict(keep_vars=True)
    stored = {id(tensor): state[key] for key, tensor in own.items() if key in state}
    state = {key: stored[id(tensor)] for key, tensor in own.items() if id(tensor) in stored} | dict(state)
    require_match(model, state, path, name)
    return state


def fill(
    model: torch.nn.Module,
    state: State,
    device: torch.device,
    dtype_of: Callable[[str], torch.dtype] = lambda _: torch.float32,
) -> torch.nn.Module:
    """The model, frozen, on the device. Each tensor is copied there directly, as the type `dtype_of(key)`."""
    placed = {key: state[key].to(device, dtype_of(key), copy=True) for key in model.state_dict()}
    model.load_state_dict(placed, strict=True, assign=True)
    return model.to(device).eval().requires_grad_(False)


def fingerprint(state: State) -> str:
    """Tells checkpoints apart by a sample of every tensor, whichever format they were stored in."""
    digest = hashlib.sha256()
    for key in sorted(state):
        values = state[key].flatten()
        digest.update(values[:: 1 + len(values) // FINGERPRINT_SAMPLES].detach().float().numpy().tobytes())
    return digest.hexdigest()[:8]
