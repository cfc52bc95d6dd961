"""VLAD over the patch tokens of DINOv2-small, with a vocabulary learnt from the map's own images."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cv2
import numpy as np

from ricloc_core.config import Settings
from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.models.catalogue import DINOV2
from ricloc_core.retrieval.neural import NeuralRetrieval
from ricloc_core.retrieval.words import Vocabulary
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage, View

if TYPE_CHECKING:
    import torch

    from ricloc_core.models.weights import State

DINOV2_PATCH = 14
"""Pixels along the side of one of the network's patches."""
DINOV2_PATCHES_PER_IMAGE = 192
"""Patches to which an image is resized: 224×168 pixels for a 4:3 image, small enough to run on a CPU."""
DINOV2_WORDS = 32
"""Visual words. With tokens of 384 channels they give a descriptor of 12,288 dimensions, and more would enlarge the
index."""
MAX_MASKED_PATCH_SHARE = 0.5
"""The share of a patch that may be masked. Beyond it the token describes the robot more than the scene, and is
dropped."""


class Dinov2(NeuralRetrieval):
    model, repository, recipe = DINOV2, "facebook/dinov2-small", "1"
    slow_on_cpu = False

    def __init__(self, settings: Settings, folder: Path) -> None:
        super().__init__(settings, folder)
        self.reopen(settings, folder)

    def reopen(self, settings: Settings, folder: Path) -> None:
        self._vocabulary = Vocabulary(folder, DINOV2_WORDS)

    def build(self, module: Any, state: State, path: Path) -> torch.nn.Module:
        """Use the loader of transformers, since its names for the tensors differ from version to version."""
        from ricloc_core.models.weights import refuse_faults

        config = module.Dinov2Config(hidden_size=384, num_attention_heads=6, image_size=518)
        with _quietly():
            network, report = module.Dinov2Model.from_pretrained(
                None, config=config, state_dict=dict(state), output_loading_info=True, ignore_mismatched_sizes=True
            )
        reshaped = [key for key, *_ in report["mismatched_keys"]]
        refuse_faults(report["missing_keys"], report["unexpected_keys"], reshaped, path, self.model.title)
        return network.float().to(self.device).eval()

    def output(self, network: Any, frames: torch.Tensor) -> torch.Tensor:
        return network(frames).last_hidden_state[:, 1:]

    def fit(self, references: Sequence[PosedImage]) -> None:
        self._vocabulary.learn(references, self.tokens, self.concurrent)

    def describe(self, view: View) -> Array:
        if not len(tokens := self.tokens(view)):
            raise LocalizationError(Reason.NO_FEATURES, "the image is blank, or all of it is masked")
        return self._vocabulary.aggregate(tokens)

    def tokens(self, view: View) -> Array:
        """(N, 384), of unit length: those of the patches that are not masked. A blank image has none."""
        sides = np.array(view.image.shape[1::-1])
        grid = np.maximum(np.round(sides * np.sqrt(DINOV2_PATCHES_PER_IMAGE / sides.prod())), 1).astype(int)
        tokens = self.run(view.image, DINOV2_PATCH * grid)
        kept = np.full(len(tokens), view.image.min() < view.image.max())
        if view.mask is not None:
            shares = cv2.resize(view.mask.astype(np.float32), tuple(grid.tolist()), interpolation=cv2.INTER_AREA)
            kept &= shares.ravel() <= MAX_MASKED_PATCH_SHARE
        return tokens[kept] / np.linalg.norm(tokens[kept], axis=1, keepdims=True)


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide the loader's progress bar and its table of mismatched tensors, which we report in one line."""
    from transformers.utils import logging

    level, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if bars:
            logging.enable_progress_bar()
