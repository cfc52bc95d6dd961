import numpy as np
from scipy import sparse

from ricloc_core.multiview.normal_equations import NormalEquations


def test_the_step_and_the_draws_are_those_of_the_dense_problem():
    rng = np.random.default_rng(0)
    jacobian = rng.normal(size=(40, 30)) * (rng.random((40, 30)) < 0.1)
    images, information, effects = jacobian.T @ jacobian, rng.uniform(0.5, 2, (5, 6)), rng.normal(size=(5, 6, 2))
    posterior = NormalEquations(sparse.csr_matrix(images), sparse.diags(information.ravel()), effects, np.eye(2))

    priors = np.c_[np.eye(30), -effects.reshape(30, 2)]
    normal = priors.T @ (information.reshape(-1, 1) * priors)
    normal[:30, :30] += images
    normal[30:, 30:] += np.eye(2)
    pull, residuals = rng.normal(size=32), rng.normal(size=(5, 6))
    step, terms = posterior.step(pull[:30], -(information * residuals).ravel(), pull[30:])
    assert np.allclose(normal @ np.r_[step.ravel(), terms], pull - priors.T @ (information * residuals).ravel())
    drawn = np.cov(posterior.errors(rng, 40_000).reshape(30, -1))
    assert np.abs(drawn - np.linalg.inv(normal)[:30, :30]).max() < 0.03 * drawn.max()
