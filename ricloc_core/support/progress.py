"""Progress for long steps, on standard error."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Show a bar once a step has taken a second. A log gets fewer updates than a terminal."""
    yield from tqdm(items, desc=label, total=total, delay=1, mininterval=0.2 if sys.stderr.isatty() else 3)
