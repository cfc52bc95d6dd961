"""The paper's benchmarks, in the layouts in which they are published."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ricloc_core.io.datasets.cambridge import read_cambridge
from ricloc_core.io.datasets.kapture import is_kapture, read_kapture
from ricloc_core.io.datasets.rgbd import read_7scenes, read_12scenes
from ricloc_core.views import PosedImage


@dataclass(frozen=True)
class Layout:
    name: str
    is_scene: Callable[[Path], bool]
    read: Callable[[Path, bool, Path | None], list[PosedImage]]
    """Takes the scene, whether to read its queries instead of its map images, and an optional folder of images."""


DATASET_LAYOUTS = (
    Layout("7scenes", lambda folder: (folder / "TrainSplit.txt").is_file(), read_7scenes),
    Layout("12scenes", lambda folder: (folder / "split.txt").is_file() and (folder / "data").is_dir(), read_12scenes),
    Layout("cambridge", lambda folder: (folder / "dataset_train.txt").is_file(), read_cambridge),
    Layout("kapture", is_kapture, read_kapture),
)


def layout_of(folder: Path) -> Layout | None:
    return next((layout for layout in DATASET_LAYOUTS if layout.is_scene(folder)), None)


def find_scenes(root: Path, depth: int = 3) -> list[Path]:
    """The scenes of a data set, which may be one scene itself."""
    if layout_of(root):
        return [root]
    folders = sorted(path for path in root.iterdir() if path.is_dir()) if depth else []
    return [scene for folder in folders for scene in find_scenes(folder, depth - 1)]
