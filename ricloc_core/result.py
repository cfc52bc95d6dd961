"""What a caller gets for one image."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.estimator import Estimate
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.support.stopwatch import Stopwatch
from ricloc_core.views import PosedImage


@dataclass(frozen=True, eq=False)
class Result:
    """Use the pose only if `accepted`: a rejected candidate keeps its pose, for diagnosis."""

    reason: Reason | None
    """Why it was rejected."""
    message: str = ""
    map_from_camera: Pose | None = None
    """The camera's optical frame in the map."""
    covariance: Array | None = None
    """(6, 6), calibrated: position, then rotation about the map's axes."""
    sigma_joint: float | None = None
    candidate: Candidate | None = None
    timings_ms: Mapping[str, float] = field(default_factory=dict)
    latency_ms: float = 0.0
    tracked: bool = False
    """Whether the references were chosen by a predicted pose, and not by a search of the whole map."""
    floor: str | None = None
    """The floor in whose frame the pose is. None if there is no pose, or the map has no floors."""

    @classmethod
    def rejection(cls, error: LocalizationError) -> Result:
        return cls(error.reason, error.message)

    def after(self, clock: Stopwatch) -> Result:
        """With the stages of a clock that has run since before this result was begun, and its total."""
        return replace(self, timings_ms={**clock.stages_ms, **self.timings_ms}, latency_ms=clock.elapsed_ms)

    def overruled(self, error: LocalizationError) -> Result:
        return replace(self, reason=error.reason, message=error.message)

    @property
    def accepted(self) -> bool:
        return self.reason is None

    @property
    def position(self) -> Array | None:
        return self.map_from_camera.translation if self.map_from_camera else None

    @property
    def orientation_xyzw(self) -> Array | None:
        return self.map_from_camera.xyzw if self.map_from_camera else None

    @property
    def estimate(self) -> Estimate | None:
        """The consensus pose before any refinement, its hypotheses, and the raw Σ_cons."""
        return self.candidate.estimate if self.candidate else None

    @property
    def sigma_cons(self) -> float | None:
        return self.estimate.sigma_cons if self.estimate else None

    @property
    def sigma_disp(self) -> float | None:
        return self.estimate.sigma_disp if self.estimate else None

    @property
    def support(self) -> int:
        """The number of tracks behind the pose."""
        return self.candidate.support if self.candidate else 0

    @property
    def references(self) -> list[PosedImage]:
        """One for each of the estimate's hypotheses."""
        return self.candidate.used_references if self.candidate else []

    def to_row(self, name: str) -> dict[str, Any]:
        """A line of `ricloc localize --json`."""

        def listed(array: Array | None) -> list[float] | None:
            return None if array is None else array.ravel().tolist()

        return {
            "name": name,
            "accepted": self.accepted,
            "reason": self.reason.value if self.reason else None,
            "message": self.message,
            "floor": self.floor,
            "position": listed(self.position),
            "orientation_xyzw": listed(self.orientation_xyzw),
            "covariance": listed(self.covariance),
            "sigma_cons": self.sigma_cons,
            "sigma_disp": self.sigma_disp,
            "sigma_joint": self.sigma_joint,
            "support": self.support,
            "references": [reference.name for reference in self.references],
            "latency_ms": self.latency_ms,
            "timings_ms": dict(self.timings_ms),
        }
