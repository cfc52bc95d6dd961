"""The bundle adjustment of a whole map, with the given poses as priors."""

import numpy as np

from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.map_building.refine.priors import Priors, persistence
from ricloc_core.multiview.normal_equations import NormalEquations
from ricloc_core.multiview.observations import Cameras
from ricloc_core.multiview.structure import Loss, Structure
from ricloc_core.support.arrays import Array

WIDTH = 1.5  # pixels, of the loss at the end
# An observation's σ, over the median error. A lens and a shutter that are not quite as calibrated bend a map that trusts
# its keypoints in full. Measuring the roughness takes more trust, or rough poses would pass for good ones.
MEASURING, FINAL = 3.0, 6.0
LEAST_ERROR, MOST_ERROR = 0.05, 0.35  # pixels
NARROWING = 0.55
MAX_STEP = 0.5  # scene depths or radians
SETTLED = 0.1  # of the roughness
MIN_OBSERVATIONS = 15
DRAWS = 24


class Adjustment:
    def __init__(self, graph: Graph, priors: Priors, cameras: Cameras, used: Array) -> None:
        """From `cameras`, with the tracks of the pairs in the mask `used`."""
        self.priors, self.cameras = priors, cameras
        self._structure = Structure(cameras, graph.tracks(used))

    @property
    def residuals(self) -> Array:
        return self.cameras.offsets_from(self.priors.means())

    def converge(self, width: float, most_steps: int, final: bool = False) -> None:
        """Narrow the loss from `width` pixels, and go on until the poses have settled."""
        self._structure.settle(self.cameras, Loss(max(width / 2, 1), max(width, WIDTH)), 3)
        while width > WIDTH:
            self._step(Loss(max(width / 2, 1), width))
            width *= NARROWING
        for _ in range(most_steps):
            if self._step(self._loss(FINAL if final else MEASURING), measuring=not final) < SETTLED:
                break

    def placed(self) -> Array:
        """(V,): the mask of the views that enough of their observations fit."""
        views, fits = self._structure.observations.views, self._structure.errors(self.cameras) < 2 * WIDTH
        fitting, count = np.bincount(views, fits, len(self.cameras)), np.bincount(views, minlength=len(self.cameras))
        return (fitting >= MIN_OBSERVATIONS) & (2 * fitting >= count)

    def typical(self) -> Array:
        """(V,): the mask of those whose residuals show the given poses' usual errors."""
        return self.placed() & ~self.priors.held & (self.priors.slack <= self.priors.sigmas).all(1)

    def posterior(self, term_information: Array) -> NormalEquations:
        """What is known, given that errors which drift are worth less than independent ones."""
        spans = np.repeat(persistence(self.residuals[self.typical()]), 3)
        information = self.priors.information(self.residuals) / spans
        images = self._structure.reduced(self.cameras, self._loss(FINAL))[0]
        return NormalEquations(images, information, self.priors.effects(), term_information)

    def _loss(self, doubt: float) -> Loss:
        errors = self._structure.errors(self.cameras)
        return Loss(doubt * float(np.clip(np.median(errors) if len(errors) else 1, LEAST_ERROR, MOST_ERROR)), WIDTH)

    def _step(self, loss: Loss, measuring: bool = False) -> float:
        """One of Gauss and Newton's. Returns how far most poses moved, in units of the roughness."""
        priors, residuals, term_information = self.priors, self.residuals, self.priors.all_term_information()
        images, pull = self._structure.reduced(self.cameras, loss)
        information = priors.information(residuals)
        posterior = NormalEquations(images, information, priors.effects(), term_information)
        step, terms = posterior.step(pull, residuals, -term_information @ priors.terms.ravel())
        step /= np.maximum(np.abs(step).max(1, keepdims=True) / MAX_STEP, 1)
        self.cameras = self.cameras.shifted(step * ~priors.held[:, None])
        priors.terms += terms.reshape(-1, 4)
        self._structure.settle(self.cameras, loss, 2 if loss.width > 5 else 1)
        if measuring:
            known, typical = (
                1 - information * (posterior.errors(np.random.default_rng(0), DRAWS, shared=False) ** 2).mean(2),
                self.typical(),
            )
            priors.measure(self.residuals[typical], known[typical])
        return float(np.quantile(np.abs(step[~priors.held] / np.repeat(priors.sigmas, 3)).max(1), 0.9))
