"""Rules that pick τ from held-out scores and errors. An error is in units of the tolerance: above 1 is a failure."""

import numpy as np
from scipy.stats import binom

from ricloc_core.support.arrays import Array


def fewest_for_bound(failure_rate: float, confidence: float) -> int:
    """The held-out poses needed for a bound, if none of them fails."""
    return int(np.ceil(np.log(1 - confidence) / np.log(1 - failure_rate)))


def learn_then_test(scores: Array, errors: Array, failure_rate: float, confidence: float) -> float | None:
    """The largest τ that is shown to keep the failure rate among accepted poses, or None if none is.

    Thresholds are tested in a fixed sequence, from the strictest that could pass, each with an exact binomial
    test, until one fails (Angelopoulos et al., 2025). Infinite if all of them pass.
    """
    order = np.argsort(scores, kind="stable")
    scores, failures = scores[order], np.cumsum(errors[order] > 1)
    counts = np.flatnonzero(np.r_[scores[1:] > scores[:-1], True]) + 1  # ties are accepted together
    counts = counts[counts >= fewest_for_bound(failure_rate, confidence)]
    passed = binom.cdf(failures[counts - 1], counts, failure_rate) <= 1 - confidence
    if not len(passed) or not passed[0]:
        return None
    return np.inf if passed.all() else float(scores[counts[passed.argmin() - 1] - 1])


def cautious(scores: Array, errors: Array, failure_rate: float) -> float:
    """The τ at which the error reaches the tolerance, if it grows with the score as it did in the worst cases.

    It is lowered until the held-out poses that it accepts keep the failure rate themselves. Where none of them
    fails, it accepts them all.
    """
    threshold = 1 / max(_upper_quantile(errors / np.maximum(scores, 1e-12), 1 - failure_rate), 1e-12)
    if (errors <= 1).all():
        return float(max(threshold, scores.max()))
    for failing in np.sort(scores[errors > 1])[::-1]:
        if failing <= threshold and (errors[scores <= threshold] > 1).mean() > failure_rate:
            threshold = np.nextafter(failing, 0)
    return float(threshold)


def _upper_quantile(values: Array, level: float) -> float:
    """The conformal quantile, which a new value stays under with that probability; the largest, if too few."""
    return float(np.sort(values)[min(int(np.ceil((len(values) + 1) * level)), len(values)) - 1])
