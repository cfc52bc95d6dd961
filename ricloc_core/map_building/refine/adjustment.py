"""The bundle adjustment of a whole map, with the given poses as priors."""

import numpy as np

from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.map_building.refine.priors import Priors, correlation_lengths
from ricloc_core.map_building.refine.thresholds import (
    CONVERGED_STEP_SIGMAS,
    FINAL_LOSS_PIXELS,
    FINAL_SIGMA_FACTOR,
    LOSS_NARROWING,
    MAX_ADJUSTMENT_STEP,
    MAX_MEDIAN_ERROR_PIXELS,
    MEASURING_SIGMA_FACTOR,
    MIN_MEDIAN_ERROR_PIXELS,
    MIN_PLACED_OBSERVATIONS,
    NOISE_ESTIMATE_DRAWS,
)
from ricloc_core.multiview.normal_equations import NormalEquations
from ricloc_core.multiview.observations import Cameras
from ricloc_core.multiview.structure import Loss, Structure
from ricloc_core.support.arrays import Array


class Adjustment:
    def __init__(self, graph: Graph, priors: Priors, cameras: Cameras, used: Array) -> None:
        """Start from `cameras`, with the tracks of the pairs in the mask `used`."""
        self.priors, self.cameras, self.used = priors, cameras, used
        self._structure = Structure(cameras, graph.tracks(used))

    @property
    def residuals(self) -> Array:
        return self.cameras.offsets_from(self.priors.means())

    def converge(self, width: float, most_steps: int, final: bool = False) -> None:
        """Narrow the loss from `width` pixels, and go on until the poses have settled."""
        self._structure.settle(self.cameras, Loss(max(width / 2, 1), max(width, FINAL_LOSS_PIXELS)), 3)
        while width > FINAL_LOSS_PIXELS:
            self._step(Loss(max(width / 2, 1), width))
            width *= LOSS_NARROWING
        sigma_factor = FINAL_SIGMA_FACTOR if final else MEASURING_SIGMA_FACTOR
        for _ in range(most_steps):
            if self._step(self._loss(sigma_factor), measuring=not final) < CONVERGED_STEP_SIGMAS:
                break

    def placed(self) -> Array:
        """(V,): the mask of the views that have enough inlier observations."""
        views, fits = self._structure.observations.views, self._structure.errors(self.cameras) < 2 * FINAL_LOSS_PIXELS
        fitting, count = np.bincount(views, fits, len(self.cameras)), np.bincount(views, minlength=len(self.cameras))
        return (fitting >= MIN_PLACED_OBSERVATIONS) & (2 * fitting >= count)

    def typical(self) -> Array:
        """(V,): the mask of the views whose residuals show the given poses' usual errors."""
        return self.placed() & ~self.priors.fixed & (self.priors.extra_sigmas <= self.priors.sigmas).all(1)

    def posterior(self, term_information: Array) -> NormalEquations:
        """The normal equations at the solution. Priors whose errors drift count for less than independent ones."""
        spans = np.repeat(correlation_lengths(self.residuals[self.typical()]), 3)
        information = self.priors.linearized(self.cameras, spans)[0]
        images = self._structure.reduced(self.cameras, self._loss(FINAL_SIGMA_FACTOR))[0]
        return NormalEquations(images, information, self.priors.effects(self.cameras), term_information)

    def _loss(self, sigma_factor: float) -> Loss:
        errors = self._structure.errors(self.cameras)
        median = np.clip(np.median(errors) if len(errors) else 1, MIN_MEDIAN_ERROR_PIXELS, MAX_MEDIAN_ERROR_PIXELS)
        return Loss(sigma_factor * float(median), FINAL_LOSS_PIXELS)

    def _step(self, loss: Loss, measuring: bool = False) -> float:
        """One Gauss-Newton step. Returns how far most poses moved, in units of the priors' σ."""
        priors, residuals, term_information = self.priors, self.residuals, self.priors.all_term_information()
        images, gradient = self._structure.reduced(self.cameras, loss)
        information, prior_gradient = priors.linearized(self.cameras)
        posterior = NormalEquations(images, information, priors.effects(self.cameras), term_information)
        step, terms = posterior.step(gradient, prior_gradient, -term_information @ priors.all_terms)
        sizes = np.abs(step).max(None if priors.odometry else 1, keepdims=True)  # a drifting drive bends as a whole
        step /= np.maximum(sizes / MAX_ADJUSTMENT_STEP, 1)
        before, self.cameras = self.cameras, self.cameras.shifted(step * ~priors.fixed[:, None])
        priors.move_terms(terms)
        if priors.odometry:
            self._structure.follow(before, self.cameras)
            priors.odometry.learn_bias(priors.odometry_factors(), self.cameras)
        self._structure.settle(self.cameras, loss, 2 if loss.width > 5 else 1)
        if measuring and not priors.odometry:
            draws = posterior.errors(np.random.default_rng(0), NOISE_ESTIMATE_DRAWS, shared=False)
            known, typical = 1 - priors.information(residuals) * (draws**2).mean(2), self.typical()
            priors.estimate_sigmas(self.residuals[typical], known[typical])
        return float(np.quantile(np.abs(step[~priors.fixed] / np.repeat(priors.sigmas, 3)).max(1), 0.9))
