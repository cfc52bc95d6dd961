"""Setting aside the references that later drives keep contradicting, and bringing them back.

A retired reference keeps its image, its given pose and its id. Only its derived files go, so no query meets it.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ricloc_core.estimator.estimate import MIN_REFERENCES
from ricloc_core.map_building.describe import describe_images, drop_descriptions
from ricloc_core.map_building.link import link_neighbours
from ricloc_core.map_building.thresholds import DRIVES_TO_RETIRE, REPLACEMENT_DISTANCE
from ricloc_core.map_building.tools import Tools
from ricloc_core.map_store.drives import RetiredReference, drive_of
from ricloc_core.map_store.manifest import Manifest
from ricloc_core.map_store.store import INDEX, Map
from ricloc_core.map_store.uncertainty import propagated
from ricloc_core.retrieval.index import Index
from ricloc_core.support.arrays import Array
from ricloc_core.views import PosedImage


@dataclass(frozen=True, eq=False)
class Tally:
    """A map's count of contradictions, after one more drive."""

    surveyed: Map
    """The map that the drive was compared with. It must still be the one on disk when the tally is stored."""
    contradictions: Mapping[int, list[str]]
    """As in `Manifest`."""


def due_to_retire(stored: Map, tally: Tally, coming: Sequence[PosedImage] = ()) -> list[PosedImage]:
    """The references that enough drives contradict, where other drives' images, stored or `coming`, can take over."""
    drives, due = stored.manifest.drives, []
    for reference in stored.references:
        if len(tally.contradictions.get(reference.id, ())) < DRIVES_TO_RETIRE:
            continue
        pose, own = reference.map_from_camera, drive_of(drives, reference.id)
        near = [
            stored.references[row]
            for row in np.flatnonzero(stored.view_distances(pose, reference.floor) < REPLACEMENT_DISTANCE)
        ]
        count = sum(other.id not in tally.contradictions and drive_of(drives, other.id) is not own for other in near)
        row = stored.rows[reference.id]
        count += sum(
            stored.view_distances(other.map_from_camera, other.floor)[row] < REPLACEMENT_DISTANCE for other in coming
        )
        due += [reference] if count >= MIN_REFERENCES else []
    return due


def with_history(tools: Tools, stored: Map, before: Manifest, tally: Tally | None = None) -> Map:
    """The staged map with the frame and the retirements of the map `before`, and those that a new tally calls for.

    A retired image that is among the references again, because all poses were refined anew, is set aside once more.
    """
    earlier = {retired.id for retired in before.retired}
    leaving = [reference for reference in stored.references if reference.id in earlier]
    leaving += due_to_retire(stored, tally) if tally else []
    left_out = set(stored.manifest.refinement.left_out if stored.manifest.refinement else ())
    retired = {own.id: own for own in before.retired if own.name not in left_out}
    retired |= {reference.id: RetiredReference.of(reference) for reference in leaving}
    contradictions = dict(tally.contradictions if tally else before.contradictions)
    changes = {
        "retired": sorted(retired.values(), key=lambda own: own.id),
        "contradictions": contradictions,
        "odometry_frame": before.odometry_frame,
    }
    return without(tools, stored, stored.manifest.model_copy(update=changes), {image.id for image in leaving})


def without(tools: Tools, stored: Map, manifest: Manifest, ids: Collection[int]) -> Map:
    """The staged map without these references and what was derived from them. Their image files stay."""
    kept = [reference for reference in stored.references if reference.id not in ids]
    index = drop_descriptions(tools, stored.index, stored.references, kept)
    return Map(tools.stage, manifest, kept, index, stored.uncertainty[[stored.rows[image.id] for image in kept]])


def with_restored(tools: Tools, stored: Map, given: Sequence[PosedImage], ids: Collection[int]) -> Map:
    """The staged map with these retired references in use again, and with nothing counted against them."""
    if not ids:
        return stored
    poses = {own.id: own.map_from_camera for own in stored.manifest.retired if own.id in ids}
    returning = [
        replace(image, map_from_camera=poses[image.id], path=tools.stage / "images" / image.name)
        for image in given
        if image.id in poses
    ]
    references = stored.masks.put_on([*stored.references, *returning])
    index = describe_images(tools, stored.settings, references, None, stored).index
    link_neighbours(tools, Map(tools.stage, stored.manifest, references, index), first_new=len(stored.references))

    uncertainty = np.concatenate([stored.uncertainty, *(_uncertainty_at(stored, image) for image in returning)])
    order = np.argsort([image.id for image in references])
    index = Index.write(tools.stage / INDEX, (index.entry(row) for row in order), len(order))
    changes = {
        "retired": [own for own in stored.manifest.retired if own.id not in ids],
        "contradictions": {key: own for key, own in stored.manifest.contradictions.items() if key not in ids},
    }
    manifest = stored.manifest.model_copy(update=changes)
    return Map(tools.stage, manifest, [references[row] for row in order], index, uncertainty[order])


def _uncertainty_at(stored: Map, image: PosedImage) -> Array:
    """(1, 7, 7): from the nearest reference on the image's floor. With none there, the image sets the frame."""
    if not len(rows := np.flatnonzero(stored.floors.mask(image.floor))):
        return np.zeros_like(stored.uncertainty[:1])
    offsets = image.map_from_camera.translation - stored.centers[rows]
    nearest = [np.linalg.norm(offsets, axis=1).argmin()]
    return propagated(stored.uncertainty[rows[nearest]], offsets[nearest])
