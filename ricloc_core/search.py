"""The tries for one image: the likeliest place, a second try if that is weak, any look-alike, and its mirror image."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ricloc_core.arrays import Array
from ricloc_core.candidate import Candidate
from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.estimator.estimate import MIN_REFERENCES
from ricloc_core.retrieval.pool import Pool

COMFORTABLE_SUPPORT = 120
NARROW_EXTENT = 0.2  # of the image: so little fixes a pose poorly, and may be one symmetric object
MAX_OTHER_PLACES = 2
RIVAL_SUPPORT = 0.5  # another place holds up when it has this share of the best one's tracks
DISTINCT_DEPTHS, DISTINCT_DEGREES = 0.1, 5.0  # two answers are not the same one
MIRROR_MARGIN = 0.1  # of the spread of the pool's distances
MIRROR_EXTENT = 0.9  # of that of the image as it came


@dataclass(frozen=True, eq=False)
class Solution:
    """A candidate, an objection, or a candidate with the objection to it."""

    candidate: Candidate | None
    objection: LocalizationError | None
    thorough: bool = False

    @property
    def merit(self) -> tuple[bool, int]:
        return self.objection is None, self.candidate.support if self.candidate else -1

    @property
    def comfortable(self) -> bool:
        """Whether a second try would add little."""
        found = None if self.objection else self.candidate
        return found is not None and found.support >= COMFORTABLE_SUPPORT and found.extent >= NARROW_EXTENT


Try = Callable[[Array, bool], Solution]
"""Reconstructs the references of the given ranks, thoroughly or not."""


def search(pool: Pool, count: int, attempt: Try, cheap: bool) -> Solution:
    """With `count` references a try. The second try of a `cheap` front end takes more, and any other's takes others."""
    place = pool.place_of(0)
    tries = [attempt(_references(pool, place, count), False)]
    if not tries[0].comfortable:
        wider = _references(pool, place, count + count // 2)
        if cheap:
            tries.append(attempt(wider, True))
        elif len(wider) > count:
            tries.append(attempt(np.r_[wider[: 2 * count - len(wider)], wider[count:]], True))

    tried, ruled_out = place, np.zeros(len(pool), bool)
    for _ in range(MAX_OTHER_PLACES):  # while there is no answer
        if not _best(tries).objection or tried.all():
            break
        place = pool.place_of(int(tried.argmin()))
        tries.append(attempt(_references(pool, place, count), True))
        tried, ruled_out = tried | place, tried
    for _ in range(MAX_OTHER_PLACES):  # and then the look-alikes that the answer does not account for
        best = _best(tries)
        if best.objection or not best.candidate:
            break
        among = ~_explained(pool, best.candidate) & ~ruled_out
        if not (seeds := among & pool.look_alikes()).any():
            break
        place = pool.place_of(int(seeds.argmax())) & among
        tries.append(attempt(_references(pool, place, count), best.thorough))
        ruled_out = ruled_out | place
    return _settle(tries)


def against_mirror_image(answer: Solution, pool: Pool, count: int, attempt: Try, cheap: bool) -> Solution:
    """`pool` and `attempt` are the mirror image's. Much that people build is symmetric, and fits both ways round.

    Only the true way round also fits what is beside the symmetric part, so the two are compared by how much of the
    image they cover and not by their tracks.
    """
    assert answer.candidate is not None
    extent, distances = answer.candidate.extent, answer.candidate.pool_distances
    if extent < NARROW_EXTENT:
        rival = search(pool, count, attempt, cheap)
    elif pool.distances[0] < distances[0] + MIRROR_MARGIN * np.ptp(distances):
        rival = attempt(_references(pool, pool.place_of(0), count), answer.thorough)
    else:
        return answer
    if rival.candidate and rival.candidate.extent > MIRROR_EXTENT * extent:
        message = "the image fits the map about as well when it is mirrored"
        return replace(answer, objection=LocalizationError(Reason.AMBIGUOUS, message))
    return answer


def _references(pool: Pool, place: Array, count: int) -> Array:
    """A place of two references can still be tried, with a stranger as the third that the estimator needs."""
    ranks = pool.select(place, count)
    if len(ranks) == pool.place_of(int(ranks[0])).sum() == MIN_REFERENCES - 1:
        return np.r_[ranks, np.flatnonzero(~place)[-1]]
    return ranks


def _best(tries: Sequence[Solution]) -> Solution:
    return max(tries, key=lambda solution: solution.merit)


def _explained(pool: Pool, candidate: Candidate) -> Array:
    """The references whose likeness the candidate accounts for: they face what it sees, and did not fail to fit it."""
    assert candidate.refinement is not None
    explained = pool.facing(candidate.refinement.points, candidate.estimate.center)
    explained[candidate.ranks] = candidate.agreeing
    return explained


def _settle(tries: Sequence[Solution]) -> Solution:
    """The best try, unless another has rival support at a different pose, even one that a guard objects to."""
    best = _best(tries)
    if best.objection or not best.candidate:
        return best
    for other in (solution.candidate for solution in tries if solution.candidate):
        metres, degrees = other.estimate.map_from_camera.distance_to(best.candidate.estimate.map_from_camera)
        distinct = metres > DISTINCT_DEPTHS * best.candidate.depth or degrees > DISTINCT_DEGREES
        if distinct and other.support >= RIVAL_SUPPORT * best.candidate.support:
            message = f"the image fits two poses that are {metres:.2f} m and {degrees:.0f}° apart"
            return replace(best, objection=LocalizationError(Reason.AMBIGUOUS, message))
    return best
