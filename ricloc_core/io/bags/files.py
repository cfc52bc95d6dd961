"""Which files make up a bag, and unpacking those that are compressed whole."""

import errno
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import zstandard

from ricloc_core.errors import InputError
from ricloc_core.io.text import read_yaml

METADATA = "metadata.yaml"
STORAGE_SUFFIXES = (".bag", ".db3", ".mcap")
PACKED_SUFFIXES = (".zstd", ".zst")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NOT_THE_BAGS_FAULT = (errno.EACCES, errno.EPERM, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EROFS)


@dataclass(frozen=True)
class Recording:
    """A bag's storage files, ready to be read any number of times."""

    path: Path
    files: Sequence[Path]
    listed_counts: Mapping[str, int] | None
    """Each topic's count of messages, if there is a `metadata.yaml`. The files are then in order of time."""


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return (path / METADATA).is_file() or any(map(_is_storage, path.iterdir()))
    return path.name == METADATA or path.suffix == ".active" or _is_storage(path)


@contextmanager
def open_recording(source: Path | Recording) -> Iterator[Recording]:
    """A ROS 1 file, a ROS 2 folder or storage file, or a folder of the parts of one recording."""
    if isinstance(source, Recording):
        yield source
        return
    path = source.parent if source.name == METADATA else source
    files, listed_counts = _listed(path) if (path / METADATA).is_file() else (_found(path), None)
    with ExitStack() as stack:
        with named_errors(path):
            if packed := [number for number, file in enumerate(files) if file != _unpacked(file)]:
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ricloc-")))
            for number in packed:
                files[number] = _unpack(files[number], folder)
        yield Recording(path, files, listed_counts)


@contextmanager
def named_errors(path: Path) -> Iterator[None]:
    """Turn the various errors of the storage formats, the compressors and a full disk into an `InputError`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        codes = {getattr(cause, "errno", None) for cause in (error, error.__cause__, error.__context__)}
        if codes.intersection(_NO_ROOM) or "disk is full" in str(error):
            raise InputError(
                f"{path}: there is no space left in {tempfile.gettempdir()} to unpack the bag; free some, or set "
                "TMPDIR to a folder on a larger disk"
            ) from error
        if codes.intersection(_NOT_THE_BAGS_FAULT):
            raise InputError(f"{path}: cannot be read ({error})") from error
        remedy = "`ros2 bag reindex`, `mcap recover` or `rosbag reindex` may save what is there"
        raise InputError(f"{path}: the bag is truncated or damaged ({error}); {remedy}") from error


def _unpacked(file: Path) -> Path:
    return file.with_suffix("") if file.suffix in PACKED_SUFFIXES else file


def _is_storage(file: Path) -> bool:
    return _unpacked(file).suffix in STORAGE_SUFFIXES and not file.name.startswith("._")  # macOS's side files


def _found(path: Path) -> list[Path]:
    """A recorder that was stopped while it compressed a file leaves both, and the plain one is whole."""
    if not path.is_dir():
        return [path]
    files = set(filter(_is_storage, path.iterdir()))
    return sorted(file for file in files if file == _unpacked(file) or _unpacked(file) not in files)


def _listed(folder: Path) -> tuple[list[Path], Counter[str]]:
    listed_counts: Counter[str] = Counter()
    try:
        content = read_yaml(folder / METADATA, lenient=True)["rosbag2_bagfile_information"]
        names = [Path(name.replace("\\", "/")).name for name in content["relative_file_paths"]]
        for topic in content["topics_with_message_count"] or ():
            listed_counts[topic["topic_metadata"]["name"]] += topic["message_count"]
    except (InputError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder / METADATA} is truncated or damaged ({error}); move it away, as the bag can be read without it"
        ) from error
    files = []
    for listed in (folder / name for name in names):  # it may have been packed or unpacked since
        forms = (listed, _unpacked(listed), *(Path(f"{listed}{suffix}") for suffix in PACKED_SUFFIXES))
        if not (file := next(filter(Path.is_file, forms), None)):
            raise InputError(f"{listed} is missing; restore it, or move {METADATA} away to read the rest of the bag")
        files.append(file)
    return files, listed_counts


def _unpack(file: Path, folder: Path) -> Path:
    target = folder / _unpacked(file).name
    with file.open("rb") as packed, target.open("wb") as plain:
        zstandard.ZstdDecompressor().copy_stream(packed, plain)
    return target
