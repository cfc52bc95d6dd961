"""`map check --report`: the given and the refined poses from above, and what was left out or masked."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ricloc_core.errors import InputError, MapError
from ricloc_core.evaluation import plots
from ricloc_core.evaluation.report.markup import embedded, outside_section, page, thumbnail
from ricloc_core.gate.calibration import Calibration
from ricloc_core.map_building.check import Findings
from ricloc_core.map_building.given import read_given
from ricloc_core.map_building.refine.rigs import following
from ricloc_core.map_store.manifest import Refined
from ricloc_core.map_store.store import Map
from ricloc_core.support.arrays import Array
from ricloc_core.support.sampling import spread
from ricloc_core.views import PosedImage

MAX_PICTURES = 12


def write_gate_report(stored: Map, gate: Calibration, path: Path) -> Path:
    assert gate.outside is not None
    picture = plots.outside_figure(gate.outside.trade, gate.outside.chosen)
    return _write(stored, path, picture, [f"<p>{escape(gate.summary)}</p>", *outside_section(picture)])


def write_map_report(stored: Map, findings: Findings, path: Path) -> Path:
    given, record = read_given(stored.folder), stored.manifest.refinement
    picture = _figure(stored, given, record or Refined(), findings)
    mood = "bad" if findings.fault else "mixed" if findings.bad_references else "good"
    notes = record.notes if record else ["The poses were taken as given."]
    verdict = f"{stored.folder.resolve().name}: {findings.fault or findings.summary}."
    parts = [
        f'<h1 class="{mood}">{escape(verdict)}</h1>',
        *(f"<p>{escape(note)}</p>" for note in notes),
        embedded(picture, "the given and the refined poses from above"),
        *_gallery("Left out", record.left_out if record else [], given),
        *_gallery("At odds with their neighbours", findings.bad_references, given),
        *_masks(stored),
    ]
    for pair in findings.look_alikes[:MAX_PICTURES]:
        parts += _gallery("Two places that look alike", pair, given)
    with suppress(MapError):  # the poses can be drawn without a calibration
        if outside := Calibration.read(stored.folder).outside:
            parts += outside_section(plots.outside_figure(outside.trade, outside.chosen))
    return _write(stored, path, picture, parts)


def _write(stored: Map, path: Path, picture: bytes, parts: Sequence[str]) -> Path:
    """A page, or the picture alone for a .png. Any other path is the folder for the page."""
    path = path if path.suffix.lower() in (".html", ".htm", ".png") else path / "report.html"
    if path.resolve().is_relative_to(stored.folder.resolve()):
        raise InputError(f"{path} is inside the map; write the report elsewhere")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(picture if path.suffix.lower() == ".png" else page(parts).encode())
    return path


def _figure(stored: Map, given: Sequence[PosedImage], record: Refined, findings: Findings) -> bytes:
    figure, view = Figure(figsize=(10, 7), layout="constrained"), plots.TopView(stored)
    axes = figure.subplots()

    def centers(images: Sequence[PosedImage], names: Sequence[str]) -> list[Array]:
        wanted = set(names)
        return [image.map_from_camera.translation for image in images if image.name in wanted]

    for images, label, colour in ((given, "given", plots.GREY), (stored.references, "in the map", plots.BLUE)):
        points = np.array([image.map_from_camera.translation for image in images])
        steps = points[following(images, range(len(images)))]
        gaps = np.full((len(steps), 1, 3), np.nan)
        view.path(axes, np.concatenate([steps, gaps], axis=1).reshape(-1, 3), None, color=colour, linewidth=0.8)
        view.scatter(axes, points, label, color=colour, s=8, zorder=3)
    view.scatter(axes, centers(given, record.repaired), "lost, as given", color=plots.ORANGE, s=24, zorder=4)
    view.scatter(axes, centers(stored.references, record.repaired), "repaired", color=plots.GREEN, s=24, zorder=4)
    view.scatter(axes, centers(given, record.left_out), "left out", color=plots.RED, marker="x", zorder=4)
    view.scatter(axes, centers(stored.references, findings.bad_references), "at odds", color=plots.RED, zorder=4)
    view.finish(axes)
    return plots.png(figure)


def _gallery(title: str, names: Sequence[str], images: Sequence[PosedImage]) -> Iterator[str]:
    if names:
        yield f"<h2>{title}</h2><p>{escape(', '.join(names))}</p>"
    by_name = {image.name: image for image in images}
    for name in spread(names, MAX_PICTURES):
        yield f"<figure>{thumbnail(by_name[name].load().image, 240)}<figcaption>{escape(name)}</figcaption></figure>"


def _masks(stored: Map) -> Iterator[str]:
    masked = {id(image.mask): image for image in stored.references if image.mask is not None}
    if masked:
        yield "<h2>Masked, in red</h2>"
    for image in list(masked.values())[:MAX_PICTURES]:
        shown = np.repeat(image.load().grey()[..., None], 3, axis=2)
        shown[image.mask] = shown[image.mask] // 2 + np.array([127, 0, 0], np.uint8)
        yield f"<figure>{thumbnail(shown, 380)}<figcaption>{escape(image.name)}</figcaption></figure>"
