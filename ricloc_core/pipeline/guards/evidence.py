"""What a guard judges."""

from dataclasses import dataclass

from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.views import View


@dataclass(frozen=True, eq=False)
class Evidence:
    """All of it is there before a guard is asked. A guard never runs retrieval or the front end."""

    candidate: Candidate
    view: View
    min_support: int
    """The tracks that any pose from this front end needs."""
