"""Objections to a pose that σ_joint cannot see. Each file here is one guard, found by its `GUARD`."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from ricloc_core.errors import LocalizationError
from ricloc_core.pipeline.candidate import Candidate
from ricloc_core.pipeline.query import Query


class Stage(Enum):
    TRY = auto()
    """Asked about every try. After an objection the search goes on."""
    ANSWER = auto()
    """Asked once, about the best try. It may look at the others, and make more."""


@dataclass(frozen=True)
class Guard:
    check: Callable[[Candidate, Query], LocalizationError | None]
    stage: Stage
    order: int
    """Within a stage the lowest goes first, and the first objection is the reason."""
    in_paper: bool = False
    """Whether the paper's preset has it too. Any other can count on `candidate.refinement`."""
    explains: bool = False
    """Whether it is also asked about a best try that is rejected already, as it may name the real cause."""


def objection(stage: Stage, candidate: Candidate, query: Query, rejected: bool = False) -> LocalizationError | None:
    asked = (guard for guard in all_guards() if guard.stage is stage and (guard.in_paper or candidate.refinement))
    asked = (guard for guard in asked if guard.explains or not rejected)
    return next(filter(None, (guard.check(candidate, query) for guard in asked)), None)


@cache
def all_guards() -> tuple[Guard, ...]:
    guards = (import_module(f"{__name__}.{module.name}").GUARD for module in iter_modules(__path__))
    return tuple(sorted(guards, key=lambda guard: guard.order))
