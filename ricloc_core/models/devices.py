"""Choosing where a model runs, and in what precision."""

from __future__ import annotations

import logging
import re
import sys
from typing import TYPE_CHECKING, Any

from ricloc_core.errors import SetupError
from ricloc_core.models.packages import first_line, require

if TYPE_CHECKING:
    import torch

AMPERE_CAPABILITY = 8
"""The first CUDA compute capability that has bfloat16 in hardware."""

log = logging.getLogger(__name__)


def choose_device(name: str, section: str, cpu_will_do: bool = False, slow: bool = True) -> torch.device:
    """The device for `section.device`. `auto` falls back to the CPU only if `cpu_will_do`, warning if `slow`."""
    torch = require("torch", section)
    if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise SetupError(f"{section}.device is {name!r}; set it to auto, cpu, cuda or cuda:N")
    if name == "cpu":
        return torch.device("cpu")
    if not torch.cuda.is_available():
        if name == "auto" and cpu_will_do:
            if slow:
                log.warning("%s runs on the CPU, which is slow: %s", section, describe_devices())
            return torch.device("cpu")
        raise SetupError(
            f"{section} needs a GPU, but {describe_devices()}; install torch for your GPU as in docs/gpu.md, "
            f"or set {section}.device=cpu to test it slowly"
        )
    index = int(name.partition(":")[2] or 0)
    if index >= torch.cuda.device_count():
        raise SetupError(f"{section}.device is {name}, but {describe_devices()}; set it to one of those")
    device = torch.device("cuda", index)
    try:
        torch.ones(1, device=device).add(1).item()
    except RuntimeError as error:
        raise SetupError(
            f"{section} cannot use {device} ({first_line(error)}); stop other programs on that GPU, or install "
            "torch for it as in docs/gpu.md"
        ) from error
    return device


def choose_precision(name: str, device: torch.device) -> torch.dtype:
    """`auto` is float32 on a CPU, and on a GPU the half precision that it has hardware for."""
    import torch

    if name == "bfloat16" and device.type == "cuda" and not _has_bfloat16(device):
        log.warning("%s has no bfloat16, and emulating it takes far more time and memory; prefer auto.", device)
    if name != "auto":
        return getattr(torch, name)
    if device.type != "cuda":
        return torch.float32
    return torch.bfloat16 if _has_bfloat16(device) else torch.float16


def remedy_for_nan(section: str, precision: torch.dtype, device: torch.device) -> str:
    """What to tell the user after NaN: to choose a precision with more range, if the device has one."""
    import torch

    if precision == torch.float32:
        return f"it ran in float32, so the weights may be damaged: download them again, or set {section}.weights"
    wider = "bfloat16 or float32" if precision == torch.float16 and _has_bfloat16(device) else "float32"
    return f"set {section}.precision={wider}; if that does not help, download the weights again"


def _has_bfloat16(device: torch.device) -> bool:
    import torch

    return device.type == "cuda" and torch.cuda.get_device_capability(device)[0] >= AMPERE_CAPABILITY


def describe_devices() -> str:
    """One line on torch and the GPUs that it sees. It works without torch."""
    try:
        torch = require("torch", "a GPU")
    except SetupError as error:
        return f"torch cannot be imported ({first_line(error.__cause__ or error)})"
    if not torch.cuda.is_available():
        return f"torch {torch.__version__} {'finds no GPU' if torch.version.cuda else 'was built without CUDA'}"
    found = (torch.cuda.get_device_properties(index) for index in range(torch.cuda.device_count()))
    gpus = ", ".join(
        f"cuda:{index} ({gpu.name}, {gpu.total_memory / 2**30:.1f} GiB)" for index, gpu in enumerate(found)
    )
    return f"torch {torch.__version__} finds {gpus}"


def peak_gpu_megabytes() -> float | None:
    """The most that torch has reserved in this process, summed over the GPUs. None where it has used none."""
    torch = sys.modules.get("torch")
    if torch is None or not torch.cuda.is_initialized():
        return None
    return sum(torch.cuda.max_memory_reserved(index) for index in range(torch.cuda.device_count())) / 2**20 or None


def gpu_facts() -> list[dict[str, Any]]:
    """The name, memory and versions of each GPU. The list is empty unless torch is loaded already."""
    torch = sys.modules.get("torch")
    if torch is None or not torch.cuda.is_available():
        return []
    return [
        {
            "name": gpu.name,
            "memory_mb": gpu.total_memory // 2**20,
            "capability": f"{gpu.major}.{gpu.minor}",
            "cuda": torch.version.cuda,
        }
        for gpu in map(torch.cuda.get_device_properties, range(torch.cuda.device_count()))
    ]
