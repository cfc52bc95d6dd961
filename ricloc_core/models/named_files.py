"""Remembers the paths of checkpoints that the user gave as `MODEL.weights`. A map stores only their fingerprints."""

import logging
import os
from pathlib import Path
from urllib.parse import quote

log = logging.getLogger(__name__)


def folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()) / "ricloc" / "weights"


def remember(model: str, fingerprint: str, path: Path) -> None:
    try:
        link = _link(model, fingerprint)
        if link.resolve() != path.resolve():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(path.absolute())
    except (OSError, RuntimeError) as error:  # the second for a user with no home
        log.warning(
            "The path in %s.weights cannot be saved in the cache (%s), so give it with every command.", model, error
        )


def recall(model: str, fingerprint: str) -> str | None:
    """The file that had this fingerprint, if it is still there."""
    try:
        link = _link(model, fingerprint)
        return str(link.readlink()) if link.is_file() else None
    except (OSError, RuntimeError):
        return None


def _link(model: str, fingerprint: str) -> Path:
    return folder() / quote(f"{model}-{fingerprint}", safe="")
