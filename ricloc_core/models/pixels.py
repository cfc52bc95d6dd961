"""Images as the networks take them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ricloc_core.support.arrays import Array

if TYPE_CHECKING:
    import torch

IMAGENET_MEAN = (0.485, 0.456, 0.406)
"""The mean of red, green and blue in ImageNet, on a scale from 0 to 1. The networks were trained with it subtracted."""
IMAGENET_DEVIATION = (0.229, 0.224, 0.225)
"""The standard deviation of the same channels, by which the networks' input is divided."""


def to_tensor(images: Array, device: torch.device) -> torch.Tensor:
    """uint8 RGB (N, H, W, 3) to float32 (N, 3, H, W), from 0 to 1."""
    import torch

    return torch.from_numpy(np.array(images)).to(device).permute(0, 3, 1, 2).contiguous().float() / 255


def standardized(images: torch.Tensor) -> torch.Tensor:
    """(N, 3, H, W) from 0 to 1, by ImageNet's statistics: what DINOv2 expects."""
    mean, deviation = (images.new_tensor(values)[:, None, None] for values in (IMAGENET_MEAN, IMAGENET_DEVIATION))
    return (images - mean) / deviation
