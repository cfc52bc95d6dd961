"""A pass through DA3."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ricloc_core.frontends.neural.answer import Viewpoints
from ricloc_core.models.network import Placed, numbers
from ricloc_core.models.pixels import standardized, to_tensor
from ricloc_core.support.arrays import Array


class Network(Placed):
    """`model` is the package's `DepthAnything3Net`, which itself takes its heads out of autocast."""

    def predict(self, images: Sequence[Array]) -> tuple[Viewpoints, Array]:
        """From the canvases (H, W, 3): every camera, and the depth (H, W) of the first."""
        with self.running(), self.model.head.register_forward_pre_hook(_first_view_alone):
            frames = standardized(to_tensor(np.stack(images), self.device))[None]
            found = self.model(frames, ref_view_strategy="first")
            poses, matrices, depths = (numbers(found[key][0]) for key in ("extrinsics", "intrinsics", "depth"))
        return Viewpoints.of(poses, matrices), depths[0]


def _first_view_alone(_head: Any, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Give the depth head only the query. It decodes each view separately, and the cameras do not depend on it."""
    layers, *others = arguments
    return [[tokens[:, :1] for tokens in layer] for layer in layers], *others
