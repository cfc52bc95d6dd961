"""The images' normal equations and the poses' priors together, solved by SuperLU."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ricloc_core.support.arrays import Array


class NormalEquations:
    """Of V poses' steps, and of K terms that move all the priors' means at once.

    `information` (6V, 6V) is the priors', `effects` (V, 6, K) how each term moves their means, and `term_information`
    (K, K) that of the terms' own prior. The terms touch every pose, so they are eliminated apart from the sparse rest.
    """

    def __init__(
        self, images: sparse.spmatrix, information: sparse.spmatrix, effects: Array, term_information: Array
    ) -> None:
        self._effects = effects.reshape(information.shape[0], -1)
        matrix = (images + information + sparse.diags(1e-9 * images.diagonal())).tocsc()
        self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        self._weighted = information @ self._effects
        self._following = self._factors.solve(self._weighted) if self._weighted.size else self._weighted
        self.term_covariance = np.linalg.inv(self._weighted.T @ (self._effects - self._following) + term_information)

    def step(self, gradient: Array, prior_gradient: Array, term_gradient: Array) -> tuple[Array, Array]:
        """For the poses (V, 6) and the terms (K,). Each gradient points the way in which its own cost falls."""
        alone = self._factors.solve(gradient + prior_gradient)
        terms = self.term_covariance @ (self._weighted.T @ alone - self._effects.T @ prior_gradient + term_gradient)
        return (alone + self._following @ terms).reshape(-1, 6), terms

    def shared_variances(self) -> Array:
        """(V, 6): of the priors' means, from the terms' errors."""
        return ((self._effects @ self.term_covariance) * self._effects).sum(1).reshape(-1, 6)

    def errors(self, rng: np.random.Generator, count: int, shared: bool = True) -> Array:
        """(V, 6, count): draws of the poses' errors, with or without those that the terms' errors cause.

        The matrix is P·L·D·Lᵀ·Pᵀ, so P·L·√D gives noise whose covariance it is.
        """
        factors = self._factors
        roots = np.sqrt(np.abs(factors.U.diagonal()))
        coloured = (factors.L @ (roots[:, None] * rng.standard_normal((len(roots), count))))[factors.perm_r]
        if not shared:
            return factors.solve(coloured).reshape(-1, 6, count)
        values, axes = np.linalg.eigh(self.term_covariance)
        terms = (axes * np.sqrt(np.abs(values))) @ rng.standard_normal((len(values), count))
        return (factors.solve(coloured) + self._following @ terms).reshape(-1, 6, count)
