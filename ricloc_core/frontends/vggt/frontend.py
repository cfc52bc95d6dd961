"""Draw the canvases, run the network, and translate its answer."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ricloc_core.config import Settings
from ricloc_core.errors import LocalizationError, Reason, SetupError
from ricloc_core.estimator import LocalGeometry
from ricloc_core.frontends.protocol import FrontEnd, Hints
from ricloc_core.frontends.vggt.canvas import Canvas, lay_out
from ricloc_core.frontends.vggt.prediction import Prediction, to_geometry
from ricloc_core.models.memory import within_memory
from ricloc_core.models.packages import require
from ricloc_core.support.arrays import Array
from ricloc_core.support.cache import Cache
from ricloc_core.views import PosedImage, View

if TYPE_CHECKING:
    from ricloc_core.frontends.vggt.network import Network


class VggtFrontEnd(FrontEnd):
    """It stores nothing in the map. A reference whose embedding is cached is not even read from the disk."""

    side = 518
    """The canvas's width in pixels, which the weights were trained at."""

    def __init__(self, settings: Settings, folder: Path) -> None:
        self._paper = settings.is_paper
        self.network = self.load(settings)
        self.cache: Cache[Any] = Cache(settings.vggt.cache_mb, lambda embedding: embedding.nbytes)

    def load(self, settings: Settings) -> Network:
        """The published model. A subclass may put another with the same parts in its place."""
        require("torch", "the vggt front end")
        from ricloc_core.frontends.vggt.loading import load_network

        return load_network(settings)

    def reconstruct(self, query: View, references: Sequence[PosedImage], hints: Hints) -> LocalGeometry:
        canvases = lay_out([query.camera, *(reference.camera for reference in references)], self.side, self._paper)
        seeds = canvases[0].seeds()
        failure = LocalizationError(
            Reason.OUT_OF_MEMORY,
            f"VGGT ran out of memory on {self.network.device} with {len(references)} references; stop other "
            "programs on it, or lower the settings references or vggt.cache_mb",
        )
        prediction = within_memory(lambda: self._predict(query, references, canvases, seeds), failure, self.cache.clear)
        return to_geometry(prediction, canvases, seeds, hide_padding=not self._paper)

    def warm_up(self, references: Sequence[PosedImage]) -> None:
        """A whole pass, which also shows whether a query fits in memory. A CPU has little to warm, and is slow."""
        if not references:
            return
        try:
            self.reconstruct(
                references[0].load(), references[: 1 if self.network.device.type == "cpu" else None], Hints()
            )
        except LocalizationError as error:
            if error.reason is Reason.OUT_OF_MEMORY:
                raise SetupError(error.message) from error

    def _predict(
        self, query: View, references: Sequence[PosedImage], canvases: Sequence[Canvas], seeds: Array
    ) -> Prediction:
        first, others = canvases[0], list(zip(references, canvases[1:], strict=True))
        if self._paper:
            images = [first.draw(query.image), *(canvas.draw(reference.load().image) for reference, canvas in others)]
            return self.network.plain_pass(images, seeds)
        embeddings = [query.memo((self, first), lambda: self.network.embed(first.draw(query.image)))]
        embeddings += [self._embedding(reference, canvas) for reference, canvas in others]
        return self.network.trimmed_pass(embeddings, first.height, first.width, seeds)

    def _embedding(self, reference: PosedImage, canvas: Canvas) -> Any:
        key = reference.id, reference.path, canvas
        return self.cache.get(key, lambda: self.network.embed(canvas.draw(reference.load().image)))
