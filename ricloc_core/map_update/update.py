"""An update's way: survey the drive, find its floor, place it, judge it, compare the references, and edit the map."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ricloc_core.errors import InputError
from ricloc_core.gate.calibration import Calibration
from ricloc_core.io.capture import Keyframe, Source
from ricloc_core.localizer import Localizer
from ricloc_core.map_building import edit
from ricloc_core.map_building.retirement import Tally, due_to_retire
from ricloc_core.map_store.drives import next_number
from ricloc_core.map_update.floors import choose_part
from ricloc_core.map_update.placement import place
from ricloc_core.map_update.selection import as_placed, choose_keyframes
from ricloc_core.map_update.staleness import can_compare, find_staleness
from ricloc_core.map_update.survey import Visit, survey, track
from ricloc_core.map_update.verdict import judge, require_sound_cameras, why_unplaced
from ricloc_core.robot.fix import Fix


@dataclass(frozen=True, eq=False)
class Plan:
    """What a drive would change. Nothing is written until it is given to `carry_out`."""

    source: Source
    additions: list[Keyframe]
    tally: Tally
    contradicted: list[str]
    """The names of the references that this drive contradicts."""
    retiring: list[str]
    """The names of those that are then due to be retired."""
    notes: list[str]
    """How the drive was placed, and what was left out."""

    @property
    def changes_the_map(self) -> bool:
        counted = self.tally.contradictions != self.tally.surveyed.manifest.contradictions
        return bool(self.additions or self.retiring or counted)


def plan_update(
    localizer: Localizer, keyframes: Sequence[Keyframe], name: str, drift: float, floor: str | None = None
) -> Plan:
    """`keyframes` have the odometry's poses, whose σ after a metre or a radian is `drift`.

    One floor is updated: the one named, or else the one that has most of the drive.
    Raises `InputError` for a drive that cannot be placed with confidence.
    """
    stored = localizer.map
    floor = floor and stored.floors.chosen(floor)
    keyframes = sorted(keyframes, key=_stamp_of)
    drive = survey(localizer, keyframes, drift)
    try:
        require_sound_cameras(drive)
        part = choose_part(drive, stored.floors, floor)
        visits, on_floor = part.visits, set(part.visits)

        def track_on_floor(visit: Visit, predicted: Fix) -> tuple[Fix, float] | None:
            return track(localizer, visit, predicted) if visit in on_floor else None

        placed = place(part.drive, track_on_floor, stored.manifest.scene_depth, drift)
        if not (placements := [own for own in placed or () if own.visit in on_floor]):
            raise InputError(why_unplaced(visits))
        doubtful = judge(stored, placements)
    except InputError as error:
        raise InputError(f"{name} cannot be placed with confidence, so the map is unchanged: {error}") from error

    unusable: dict[str, list[bool]] = {
        "repeat the picture of a frozen camera": [visit.is_frozen for visit in visits],
        "lie on a stretch that contradicts the map, and that is too long for a local change or ends the drive, so it "
        "may be another place": list(doubtful),
        "are too far from any localized image for the odometry to place them": [not p.is_precise for p in placements],
    }
    usable = [own for own, *flags in zip(placements, *unusable.values(), strict=True) if not any(flags)]
    staleness = find_staleness(localizer, usable if can_compare(localizer) else [])
    chosen = choose_keyframes(localizer, usable, staleness.changed)

    source = Source(name, "placed", _fingerprint(keyframes))
    additions = [as_placed(own, f"drive{next_number(stored.manifest.drives)}") for own in chosen]
    tally = Tally(stored, staleness.counted(stored, str(source.fingerprint)))
    searched, tracked = sum(own.is_anchor for own in placements), sum(own.tracked_support > 0 for own in placements)
    notes = [
        f"{name} has {len(drive)} keyframes: {searched} were placed by searching the map, {tracked} by tracking, and "
        f"{len(visits) - searched - tracked} by the odometry.",
        *part.notes,
        *(f"{sum(flags)} keyframes are ignored: they {words}." for words, flags in unusable.items() if any(flags)),
    ]
    if not can_compare(localizer):
        notes.append("No reference is tested for retirement, which this map's front end or preset cannot do.")
    contradicted = [reference.name for reference in stored.references if reference.id in staleness.contradicted]
    retiring = [reference.name for reference in due_to_retire(stored, tally, additions)]
    return Plan(source, additions, tally, contradicted, retiring, notes)


def carry_out(plan: Plan, overrides: Mapping[str, Any] | None = None, mask: Path | None = None) -> Calibration:
    """Add and retire in one staged edit. A placement is refined even if the map's own poses were not."""
    folder = plan.tally.surveyed.folder
    if not plan.additions:
        return edit.store_tally(folder, plan.tally, overrides)
    changes = {"refine": True, "pose_error": None}
    return edit.add_references(folder, plan.additions, overrides, mask, changes, plan.source, plan.tally)


def _stamp_of(keyframe: Keyframe) -> int:
    assert keyframe.capture
    return keyframe.capture.stamp


def _fingerprint(keyframes: Sequence[Keyframe]) -> str:
    digest = hashlib.blake2b(digest_size=6)
    for keyframe in keyframes:
        digest.update(str(_stamp_of(keyframe)).encode() + keyframe.path.read_bytes())
    return digest.hexdigest()
