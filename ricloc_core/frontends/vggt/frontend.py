"""The VGGT front end: its canvas, and how the network is constructed and run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ricloc_core.config import Settings
from ricloc_core.frontends.neural.answer import Answer
from ricloc_core.frontends.neural.canvas import BLACK_PADDING, WHITE_PADDING, Canvas, Style
from ricloc_core.frontends.neural.frontend import NeuralFrontEnd, drawn
from ricloc_core.frontends.vggt.prediction import VGGT_PATCH
from ricloc_core.models.catalogue import VGGT
from ricloc_core.views import PosedImage, View

if TYPE_CHECKING:
    import torch

    from ricloc_core.frontends.vggt.network import Network
    from ricloc_core.models.weights import State

MIN_VGGT_SIDE = 140
"""Pixels. The track head halves the image seven times, and this is the first whole number of patches above 128."""


class VggtFrontEnd(NeuralFrontEnd):
    """It stores nothing in the map."""

    model, side, unused = VGGT, 518, ("point_head.",)
    network: Network

    @property
    def style(self) -> Style:
        """The canvas is always `side` wide, as it is with VGGT's own loader."""
        least, padding = (self.side, BLACK_PADDING) if self.paper else (MIN_VGGT_SIDE, WHITE_PADDING)
        return Style(self.side, VGGT_PATCH, (self.side, least), padding)

    def architecture(self, module: Any, state: State) -> torch.nn.Module:
        model = module.VGGT()
        model.point_head = None
        return model

    def place(self, model: Any, state: State, device: torch.device, settings: Settings) -> Network:
        from ricloc_core.frontends.vggt.loading import place

        return place(model, state, device, settings)

    def answer(self, query: View, references: Sequence[PosedImage], canvases: Sequence[Canvas]) -> Answer:
        first, seeds = canvases[0], canvases[0].seeds(to_the_edges=self.paper)
        if self.paper:
            return self.network.plain_pass(drawn(query, references, canvases), seeds).answer(seeds)
        embeddings = self.embeddings(query, references, canvases, self.network.embed)
        return self.network.trimmed_pass(embeddings, first.height, first.width, seeds).answer(seeds)
