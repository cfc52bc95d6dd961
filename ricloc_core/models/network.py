"""A model on its device."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Placed:
    """A model whose weights are on `device`, and whose backbone computes in `precision`."""

    model: Any
    device: torch.device
    precision: torch.dtype

    @contextmanager
    def running(self, autocast: bool = True) -> Iterator[None]:
        half = autocast and self.precision != torch.float32
        with torch.inference_mode(), torch.autocast(self.device.type, self.precision) if half else nullcontext():
            yield


def numbers(tensor: torch.Tensor) -> Array:
    """A network's output in float64. Raises `FloatingPointError` for NaN or infinity."""
    array = tensor.detach().float().cpu().numpy().astype(float)
    if not np.isfinite(array).all():
        raise FloatingPointError
    return array
