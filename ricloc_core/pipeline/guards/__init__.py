"""Objections to a pose that σ_joint cannot see. A guard is a function of `Evidence`, and their order stands here."""

from collections.abc import Callable, Sequence

from ricloc_core.errors import LocalizationError
from ricloc_core.pipeline.guards import camera, details, geometry, surroundings
from ricloc_core.pipeline.guards.evidence import Evidence

Guard = Callable[[Evidence], LocalizationError | None]

PAPER_GUARDS: Sequence[Guard] = (geometry.no_covariance,)
"""The only ones under the paper's preset. All the others can count on `candidate.refinement`."""

CANDIDATE_GUARDS: Sequence[Guard] = (
    *PAPER_GUARDS,
    geometry.lone_reference,
    geometry.short_baseline,
    geometry.rotation_disagreement,
    geometry.thin_support,
    geometry.weak_geometry,
)
"""Asked about every candidate. After an objection the search goes on."""

CAMERA_GUARDS: Sequence[Guard] = (camera.wrong_calibration,)
"""Asked about the best candidate even if it is rejected already, since a wrong lens may be the real cause."""

SCENE_GUARDS: Sequence[Guard] = (surroundings.wrong_surroundings, details.missing_details)
"""Asked about the best candidate if it has passed all those above."""


def first_objection(guards: Sequence[Guard], evidence: Evidence) -> LocalizationError | None:
    return next(filter(None, (guard(evidence) for guard in guards)), None)
