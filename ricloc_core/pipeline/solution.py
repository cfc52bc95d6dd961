"""What one attempt at a pose gave."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ricloc_core.errors import LocalizationError
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.thresholds import FINE_PASS_PREFERENCE


@dataclass(frozen=True, eq=False)
class Solution:
    """A candidate, an objection, or a candidate with the objection to it."""

    candidate: Candidate | None
    objection: LocalizationError | None
    fine: bool = False
    """Whether it comes from a fine pass, and not from a coarse one."""
    coarse: Solution | None = None
    """The coarse pass that found the pose, if this one only improved it."""

    @property
    def origin(self) -> Solution:
        """The attempt that found the pose. A competing candidate gets the same effort, and is compared with it."""
        return self.coarse or self

    @property
    def sound(self) -> Candidate | None:
        """The candidate, if nothing objects to it."""
        return None if self.objection else self.candidate


def best_of(solutions: Sequence[Solution]) -> Solution:
    """The one with most tracks among those with no objection, or else among all. The earlier one wins a draw."""

    def merit(solution: Solution) -> tuple[bool, float]:
        support = solution.candidate.support if solution.candidate else -1
        return solution.objection is None, support * (FINE_PASS_PREFERENCE if solution.coarse else 1)

    return max(solutions, key=merit)
