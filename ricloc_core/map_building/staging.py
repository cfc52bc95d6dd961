"""Writing a map beside its destination and swapping it in, so that no failure leaves half a map."""

import ctypes
import fcntl
import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ricloc_core.errors import MapError, UnfinishedMap

_LIBC = ctypes.CDLL(None, use_errno=True)
_RENAME_EXCHANGE = 2
"""Linux's flag that makes `renameat2` swap its two paths in one step."""
_AT_FDCWD = -100
"""Linux's file descriptor for the working directory."""


@contextmanager
def staged(destination: Path, from_existing: bool = False) -> Iterator[Path]:
    """A folder that becomes `destination` if the block ends well, and vanishes if not.

    `from_existing` starts it with hard links to the old files: unlink a file before writing it. An unfinished map is
    kept, but never in the place of one that works.
    """
    destination = destination.resolve()
    with ExitStack() as stack:
        try:
            if destination.exists():
                stack.enter_context(locked(destination))
            stage = stack.enter_context(scratch_beside(destination))
            if from_existing:
                shutil.copytree(destination, stage, symlinks=True, copy_function=_link_or_copy, dirs_exist_ok=True)
            try:
                yield stage
            except UnfinishedMap as error:
                kept = _keep(stage, destination)
                remedy = f"The map is kept in {kept}, without a gate; run `ricloc calibrate {kept}` to complete it"
                raise UnfinishedMap(error.reason, f"{error.message}. {remedy}") from error
            _flush(stage)
            _swap(stage, destination)
        except OSError as error:
            raise MapError(f"{destination} cannot be written ({error}); what was there is unchanged") from error


@contextmanager
def scratch_beside(destination: Path) -> Iterator[Path]:
    """A hidden folder on the destination's disk. Those that a killed process left behind are removed."""
    prefix = f".{destination.name}.partial-"
    for abandoned in destination.parent.glob(glob.escape(prefix) + "*"):
        with suppress(MapError, OSError), locked(abandoned):
            shutil.rmtree(abandoned)
    folder = destination.parent / f"{prefix}{uuid.uuid4().hex[:8]}"
    folder.mkdir(parents=True)
    try:
        with locked(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, so that only one process writes to it at a time."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise MapError(f"{folder} is being changed by another process; wait for it to finish") from error
        except OSError:
            pass  # some network file systems have no locks on folders
        yield
    finally:
        os.close(handle)


def _keep(stage: Path, destination: Path) -> Path:
    if destination.exists() and any(destination.iterdir()):
        destination = destination.with_name(f"{destination.name}.unfinished-{uuid.uuid4().hex[:8]}")
    _flush(stage)
    return stage.replace(destination)


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def _flush(folder: Path) -> None:
    """Write the files to disk before the swap, in case the robot loses power."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        if not hasattr(_LIBC, "syncfs"):
            os.sync()
        elif _LIBC.syncfs(handle):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    finally:
        os.close(handle)


def _swap(stage: Path, destination: Path) -> None:
    """Swap atomically where the system can. Afterwards `stage` is the old map, or gone."""
    if not destination.exists():
        stage.rename(destination)
        return
    exchange = getattr(_LIBC, "renameat2", None)
    if exchange and not exchange(_AT_FDCWD, bytes(stage), _AT_FDCWD, bytes(destination), _RENAME_EXCHANGE):
        return
    old = destination.rename(destination.with_name(f"{destination.name}.old-{uuid.uuid4().hex[:8]}"))
    try:
        stage.rename(destination)
    except BaseException:
        old.rename(destination)
        raise
    old.rename(stage)
