"""A check that torch can run each kind of operation that the networks use. Each may need a different library."""

import numpy as np
import torch
from torch.nn import functional

from ricloc_core.models.devices import choose_precision
from ricloc_core.models.network import Placed, numbers
from ricloc_core.models.pixels import to_tensor


def try_operations(device: torch.device) -> None:
    """Run the operations on a small image, in the device's usual precision. Raises whatever torch raises."""
    placed = Placed(None, device, choose_precision("auto", device))
    with placed.running():
        image = to_tensor(np.full((1, 32, 32, 3), 128, np.uint8), device)
        features = functional.conv2d(image, image.new_full((64, 3, 4, 4), 0.1), stride=4)
        tokens = functional.layer_norm(features.flatten(2), [64])[None]
        tokens = functional.scaled_dot_product_attention(tokens, tokens, tokens @ tokens)
    with placed.running(autocast=False):
        larger = functional.interpolate(tokens.float(), scale_factor=2, mode="bicubic", antialias=True)
        numbers(functional.grid_sample(larger, larger.new_zeros((1, 2, 2, 2)), align_corners=True))
        numbers(torch.linalg.svd(torch.linalg.inv(torch.eye(4, device=device)))[1])
