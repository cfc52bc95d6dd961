"""Placing every keyframe in the map: by its own pose where that fits the drive, and by odometry in between."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from ricloc_core.map_update.survey import Visit
from ricloc_core.map_update.thresholds import MAX_PLACEMENT_SIGMA, REWEIGHTING_ROUNDS, USUAL_SURPRISE
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.thresholds import MAX_SURPRISE

Tracker = Callable[[Visit, Fix], tuple[Fix, float] | None]
"""As `survey.track`."""


@dataclass(frozen=True, eq=False)
class Placement:
    visit: Visit
    fix: Fix
    """The base, by all the poses of the drive and the odometry between them."""
    is_precise: bool
    """Whether an image with a pose is near enough along the drive for the keyframe to be used."""
    is_anchor: bool
    """Whether the search gave this image a pose that fits the drive."""
    tracked_support: float
    """Views, if only tracking did."""


def place(visits: Sequence[Visit], track: Tracker, depth: float, drift: float) -> list[Placement] | None:
    """Start from the poses that the belief confirmed, and take in others that fit until no more do.

    None if the belief confirmed none.
    """

    def is_precise(fix: Fix) -> bool:
        return fix.sigmas[0] <= MAX_PLACEMENT_SIGMA * depth

    def fitting(fixes: Mapping[int, Fix], placed: Sequence[Fix]) -> dict[int, Fix]:
        """A vague prediction fits anything, a look-alike's pose too."""
        near = {row: fix for row, fix in fixes.items() if is_precise(placed[row])}
        return {row: fix for row, fix in near.items() if placed[row].surprise(fix) <= MAX_SURPRISE}

    searched = {row: visit.fix for row, visit in enumerate(visits) if visit.fix}
    seeds = _largest_consistent_set(visits, drift)
    if not seeds or not (anchors := fitting(searched, smooth(visits, seeds, drift))):
        return None

    tracked: dict[int, tuple[Fix, float] | None] = {}
    while True:
        placed = smooth(visits, anchors, drift)
        found = fitting({row: fix for row, fix in searched.items() if row not in anchors}, placed)
        if not found:
            for row, visit in enumerate(visits):
                untried = row not in anchors and row not in tracked
                if untried and is_precise(placed[row]) and not (visit.is_frozen or visit.reading.contradicts):
                    tracked[row] = track(visit, placed[row])
            found = fitting({row: own[0] for row, own in tracked.items() if own and row not in anchors}, placed)
        if not found:
            break
        anchors |= found

    by_tracking = {row: own[1] for row, own in tracked.items() if own and anchors.get(row) is own[0]}
    return [
        Placement(visit, fix, is_precise(fix), row in anchors and row not in by_tracking, by_tracking.get(row, 0.0))
        for row, (visit, fix) in enumerate(zip(visits, placed, strict=True))
    ]


def smooth(visits: Sequence[Visit], anchors: Mapping[int, Fix], drift: float) -> list[Fix]:
    """A Kalman filter forwards and one backwards, fused. So the odometry's error between two anchors is spread evenly.

    An anchor that surprises the others has its covariance widened, since one with few tracks may claim too much.
    """
    rows, weighted = range(len(visits)), dict(anchors)
    for _ in range(REWEIGHTING_ROUNDS):
        before, after = _predictions(visits, weighted, rows, drift), _predictions(visits, weighted, rows[::-1], drift)
        others = [_fused(before.get(row), after.get(row)) for row in rows]
        for row, fix in anchors.items():
            surprise = expected.surprise(fix) if (expected := others[row]) else 0.0
            weighted[row] = replace(fix, covariance=fix.covariance * max(surprise / USUAL_SURPRISE, 1) ** 2)
    return [placed for row in rows if (placed := _fused(others[row], weighted.get(row)))]


def _predictions(
    visits: Sequence[Visit], anchors: Mapping[int, Fix], rows: Iterable[int], drift: float
) -> dict[int, Fix]:
    """For each row from the first anchor on, where the anchors before it in `rows` put the base."""
    predictions: dict[int, Fix] = {}
    latest: Fix | None = None
    for row in rows:
        if latest:
            predictions[row] = latest.carried(visits[row].exposure.stamp, visits[row].odom_from_base, drift)
        latest = _fused(predictions.get(row), anchors.get(row))
    return predictions


def _fused(first: Fix | None, second: Fix | None) -> Fix | None:
    return first.fused(second) if first and second else first or second


def _largest_consistent_set(visits: Sequence[Visit], drift: float) -> dict[int, Fix]:
    """Of the confirmed poses. The belief may have followed a look-alike or a moved shelf for a while."""
    sets: list[tuple[dict[int, Fix], Fix]] = []  # each with its latest pose, carried along the drive
    for row, visit in enumerate(visits):
        sets = [(own, latest.carried(visit.exposure.stamp, visit.odom_from_base, drift)) for own, latest in sets]
        if not (fix := visit.confirmed):
            continue
        agreeing = [number for number, (_, latest) in enumerate(sets) if latest.surprise(fix) <= MAX_SURPRISE]
        members = sets.pop(max(agreeing, key=lambda number: len(sets[number][0])))[0] if agreeing else {}
        members[row] = fix
        sets.append((members, fix))
    return max((own for own, _ in sets), key=len, default={})
