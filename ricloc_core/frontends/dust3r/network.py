"""The network over every ordered pair of views, with each image encoded once."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import torch

from ricloc_core.frontends.dust3r.architecture import DUST3R_PATCH
from ricloc_core.models.network import Placed
from ricloc_core.models.pixels import to_tensor
from ricloc_core.support.arrays import Array


class Pair(NamedTuple):
    views: tuple[int, int]
    points: torch.Tensor
    """(2, h, w, 3): the point map of each view, in the first view's frame."""
    confidence: torch.Tensor
    """(2, h, w), from 1 up."""


class Network(Placed):
    """`model` is `AsymmetricCroCo3DStereo` or its subclass, whose `forward` would encode both images of each pair."""

    def embed(self, image: Array) -> torch.Tensor:
        """(P, C), of one canvas (H, W, 3)."""
        with self.running():
            frame = 2 * to_tensor(image[None], self.device) - 1
            return self.model._encode_image(frame, torch.tensor([image.shape[:2]]))[0][0]

    def pairs(self, embeddings: Sequence[torch.Tensor], size: tuple[int, int], stride: int) -> list[Pair]:
        """Point maps at every `stride`-th pixel of canvases of `size` (H, W). Raises `FloatingPointError` for NaN."""
        positions = self.model.patch_embed.position_getter(
            1, size[0] // DUST3R_PATCH, size[1] // DUST3R_PATCH, self.device
        )
        pairs = []
        for first, second in permutations(range(len(embeddings)), 2):
            with self.running():
                sides = self.model._decoder(embeddings[first][None], positions, embeddings[second][None], positions)
            with self.running(autocast=False):
                found = [
                    self.model._downstream_head(number, [tokens.float() for tokens in layers], torch.tensor([size]))
                    for number, layers in enumerate(sides, 1)
                ]
            # Joined outside inference mode, as the aligner takes gradients through them.
            parts = [torch.cat([side[key][:, ::stride, ::stride] for side in found]) for key in ("pts3d", "conf")]
            if not all(part.isfinite().all() for part in parts):
                raise FloatingPointError
            pairs.append(Pair((first, second), *parts))
        return pairs
