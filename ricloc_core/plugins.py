"""Finding a class by name: one of ours, or one that another package adds by an entry point."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from ricloc_core.errors import SetupError


def load_plugin(group: str, name: str, built_in: Mapping[str, str]) -> Any:
    """Ours are not entry points themselves, because a colcon install carries no package metadata."""
    known = {point.name: point for point in entry_points(group=group)}
    known |= {key: EntryPoint(key, target, group) for key, target in built_in.items()}
    if name not in known:
        raise SetupError(f"{name!r} is not among the installed {group}: {', '.join(sorted(known))}; install it")
    try:
        return known[name].load()
    except ImportError as error:
        raise SetupError(f"{name!r} cannot be imported ({error}); install what it needs: see docs/gpu.md") from error
