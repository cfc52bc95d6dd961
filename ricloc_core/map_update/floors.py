"""Which keyframes of a drive are on which floor. Odometry does not see a lift, so only the images can say."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from ricloc_core.errors import InputError
from ricloc_core.map_store.floors import Floors
from ricloc_core.map_update.survey import Visit
from ricloc_core.map_update.verdict import why_unplaced
from ricloc_core.robot.thresholds import LIFT_STOP


@dataclass(frozen=True, eq=False)
class FloorPart:
    """The keyframes of a drive that an update uses. They are all on one floor."""

    visits: Sequence[Visit]
    drive: Sequence[Visit]
    """The whole drive, with no poses outside this part. The odometry there still links the part's stretches."""
    notes: Sequence[str]


def choose_part(visits: Sequence[Visit], floors: Floors, wanted: str | None) -> FloorPart:
    """The part on the `wanted` floor, or else on the floor that has the most keyframes. Raises `InputError`."""
    if not floors.are_several:
        return FloorPart(visits, visits, [f"It is on the floor {name}." for name in floors.names])
    found = floors_along(visits)
    if not (counts := {name: found.count(name) for name in floors.names if name in found}):
        raise InputError(_why_no_floor(visits))
    floor = wanted or max(counts, key=counts.__getitem__)
    if floor not in counts:
        raise InputError(f"it was recognized on {', '.join(counts)}, but not on the floor {floor}")
    notes = [f"{counts.pop(floor)} keyframes are on the floor {floor}, and only that floor is updated."]
    notes += [
        f"{count} keyframes are ignored: they are on the floor {name}. To use them, run again with `--floor {name}`."
        for name, count in counts.items()
    ]
    if uncertain := found.count(None):
        notes.append(
            f"{uncertain} keyframes are ignored: the images before and after them leave their floor uncertain."
        )
    drive = [_with_poses_on(visit, floor if own == floor else None) for visit, own in zip(visits, found, strict=True)]
    return FloorPart([visit for visit, own in zip(drive, found, strict=True) if own == floor], drive, notes)


def floors_along(visits: Sequence[Visit]) -> list[str | None]:
    """Each keyframe's floor, or None where that is uncertain.

    A keyframe is on a floor if accepted images show that floor before it and after it, none in between shows another,
    and the belief confirmed it on that stretch. Two stops between such images may be a ride there and back.
    """
    found: list[str | None] = [None] * len(visits)
    stops = _stops(visits)
    posed = [(row, visit.fix.floor) for row, visit in enumerate(visits) if visit.fix and visit.is_well_mapped]
    for floor, run in groupby(posed, lambda entry: entry[1]):
        rows = [row for row, _ in run]
        if floor not in _confirmed_floors([visits[row] for row in rows]):
            continue
        shown = [row for row in rows if visits[row].reading.result.accepted]
        for first, last in pairwise([*shown[:1], *shown]):
            between = [row for row in stops if first < row <= last]
            away = range(between[0], between[-1]) if between else ()
            found[first : last + 1] = [None if row in away else floor for row in range(first, last + 1)]
    for start, end in pairwise([0, *stops, len(visits)]):
        if len(_confirmed_floors(visits[start:end])) > 1:  # with no stop for a ride, one was taken for the other
            found[start:end] = [None] * (end - start)
    return found


def _confirmed_floors(visits: Sequence[Visit]) -> set[str | None]:
    return {visit.confirmed.floor for visit in visits if visit.confirmed and visit.is_well_mapped}


def _with_poses_on(visit: Visit, floor: str | None) -> Visit:
    """Without its poses on any other floor."""
    fix, confirmed = (own if own and own.floor == floor else None for own in (visit.fix, visit.confirmed))
    return replace(visit, fix=fix, confirmed=confirmed)


def _why_no_floor(visits: Sequence[Visit]) -> str:
    if len(confirmed := _confirmed_floors(visits)) > 1:
        return (
            f"it fits the floors {' and '.join(sorted(map(str, confirmed)))} in turn, with no stop for a lift in "
            "between. Give a bag that stays on one floor, and where that floor is mapped"
        )
    if any(visit.confirmed for visit in visits):
        return "it never comes near enough to the map's images to be sure of its floor. Let it follow a mapped route"
    return why_unplaced(visits)


def _stops(visits: Sequence[Visit]) -> list[int]:
    """The first row after each stop that is long enough for a lift. A robot that stands still takes no keyframes."""
    waits = np.diff([visit.exposure.stamp for visit in visits])
    usual = np.median(waits[waits > 0]) if waits.any() else 0
    return (np.flatnonzero(waits >= usual + LIFT_STOP) + 1).tolist()
