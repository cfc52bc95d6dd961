"""The statistics of selective localization. A higher score means less reliable; `failed` is a mask."""

from collections.abc import Callable

import numpy as np
from scipy.stats import rankdata

from ricloc_core.evaluation.thresholds import BOOTSTRAP_RESAMPLES
from ricloc_core.support.arrays import Array


def auroc(scores: Array, failed: Array) -> float | None:
    """The chance that a failure scores above a success, with ties as half. None unless there are both."""
    failures = int(failed.sum())
    if failures in (0, len(failed)):
        return None
    return float((rankdata(scores)[failed].sum() - failures * (failures + 1) / 2) / (failures * (~failed).sum()))


def risk_curve(scores: Array, failed: Array) -> Array:
    """The failure rate among the 1, 2, ... n most reliable. Tied scores share their failures, whatever their order."""
    _, group, sizes = np.unique(scores, return_inverse=True, return_counts=True)
    expected = np.repeat(np.bincount(group, failed, len(sizes)) / sizes, sizes)
    return expected.cumsum() / np.arange(1, len(scores) + 1)


def risk_at(curve: Array, coverage: float) -> float:
    """The failure rate among the ⌈coverage · n⌉ most reliable poses."""
    return float(curve[int(np.ceil(round(coverage * len(curve), 9))) - 1])


def rank_fusion(first: Array, second: Array) -> Array:
    return np.maximum(rankdata(first), rankdata(second)) / max(len(first), 1)


def bootstrap(statistic: Callable[[Array], float | None], count: int) -> list[float] | None:
    """The 95% percentile interval of a statistic of resampled row numbers. For a paired test, it is a difference."""
    if not count or statistic(np.arange(count)) is None:
        return None
    rng = np.random.default_rng(0)
    values = (statistic(rng.integers(0, count, count)) for _ in range(BOOTSTRAP_RESAMPLES))
    return np.percentile([value for value in values if value is not None], [2.5, 97.5]).tolist()


def decile_rates(scores: Array, failed: Array) -> list[float] | None:
    """The failure rate in each tenth, from the most reliable."""
    if len(scores) < 10:
        return None
    return [float(part.mean()) for part in np.array_split(failed[np.argsort(scores, kind="stable")], 10)]


def spearman(scores: Array, failed: Array) -> float | None:
    if len(set(scores)) < 2 or len(set(failed)) < 2:
        return None
    return float(np.corrcoef(rankdata(scores), rankdata(failed))[0, 1])
