"""The steps that write into a staged map, for building and for editing."""

import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from ricloc_core.config import Settings
from ricloc_core.errors import InputError, LocalizationError, Reason, UnfinishedMap
from ricloc_core.estimator.estimate import MIN_REFERENCES
from ricloc_core.frontends.neural.frontend import NeuralFrontEnd
from ricloc_core.frontends.registry import load_frontend, weights_of
from ricloc_core.gate.calibration import Calibration, Goal
from ricloc_core.io.colmap import write_model
from ricloc_core.keypoints.registry import equip, load_detector
from ricloc_core.map_building.calibrate import calibrate_from_map, placeholder, stored_outside
from ricloc_core.map_building.check import MIN_PAIRS, Checker, Findings
from ricloc_core.map_building.conventions import OTHER_FRAME
from ricloc_core.map_building.given import write_given
from ricloc_core.map_building.masking import find_masks, stated_mask, store_mask
from ricloc_core.map_building.refine.matching import KeypointFiles
from ricloc_core.map_building.refine.survey import Survey, as_given, survey
from ricloc_core.map_store.manifest import Manifest, MaskEntry, write_manifest
from ricloc_core.map_store.masks import Masks
from ricloc_core.map_store.store import INDEX, Map
from ricloc_core.map_store.uncertainty import write_uncertainty
from ricloc_core.models.memory import is_out_of_memory
from ricloc_core.pipeline.solver import Solver
from ricloc_core.retrieval.index import Index
from ricloc_core.retrieval.registry import load_retrieval
from ricloc_core.support.arrays import Array
from ricloc_core.support.progress import progress
from ricloc_core.support.threads import limit_cores, parallel_map, serial_blas
from ricloc_core.views import PosedImage

NEIGHBOURS = 12
CHECKED_REFERENCES = 300
FALLBACK_DEPTH = 3.0
SCRATCH = ".keypoints"

log = logging.getLogger(__name__)


def has_measured_depth(stored: Map) -> bool:
    """A map that began with too few images has a guess instead."""
    return stored.manifest.scene_depth != FALLBACK_DEPTH


class Builder:
    """New references follow those of `old`, if any."""

    def __init__(self, stage: Path, settings: Settings, old: Map | None = None) -> None:
        self._old, self._first_new = old, len(old.references) if old else 0
        self.stage, self.settings = stage, settings
        limit_cores(settings.threads)
        if not old:
            equip(settings, stage)
        self.detector = load_detector(settings, stage)
        self.frontend, self.retrieval = load_frontend(settings, stage), load_retrieval(settings, stage)
        self._concurrent = self.frontend.concurrent and self.retrieval.concurrent
        self._originals: dict[int, Path] = {}
        self._masks: list[MaskEntry] = list(old.manifest.masks) if old else []
        self._keypoints: KeypointFiles | None = None
        self.notes: list[str] = []
        """What was found and moved, in plain lines."""

    def copy_in(self, images: Sequence[PosedImage], first_id: int) -> list[PosedImage]:
        references = []
        for number, image in enumerate(progress(images, "Copying the images"), first_id):
            references.append(replace(image, path=self.stage / "images" / image.name, id=number))
            references[-1].path.parent.mkdir(parents=True, exist_ok=True)
            references[-1].path.unlink(missing_ok=True)
            shutil.copyfile(image.path, references[-1].path)
            self._originals[number] = image.path
        return references

    def mask(
        self, references: Sequence[PosedImage], stated: Path | None, kept: Sequence[MaskEntry] = ()
    ) -> list[PosedImage]:
        """Put on the masks that are `kept` or the old map's, and a stated one or else any that the new images show."""
        self._masks += kept
        new = Masks.read(self.stage, self._masks).put_on(self._as_in_source(references[self._first_new :]))
        if stated:
            self._masks.append(
                store_mask(self.stage, stated_mask(stated, [image.camera for image in new]), None, self._masks)
            )
        elif self.settings.find_masks and not self.settings.is_paper:
            for mask, focal in find_masks(new, self.detector):
                self._masks.append(entry := store_mask(self.stage, mask, focal, self._masks))
                self.notes.append(
                    f"{mask.mean():.0%} of the image does not move with the world, and is masked: see {entry.path} in "
                    "the map. --mask FILE states another."
                )
        return Masks.read(self.stage, self._masks).put_on(references)

    def describe(
        self, references: Sequence[PosedImage], descriptors: Mapping[str, Array] | None = None, refining: bool = False
    ) -> Index:
        """Store what retrieval and the front end need of each new reference."""
        old, originals = self._old, self._as_in_source(references[self._first_new :])
        if isinstance(self.frontend, NeuralFrontEnd):  # its next pass comes only once all else is done
            self.frontend.warm_up(self._as_in_source(references[: self.settings.references]))
        if not old:
            self.retrieval.fit(originals)
        if descriptors is not None:
            self._verify_imported(originals, descriptors)
        self._checker = Checker(references, self.detector)
        if refining:
            self._keypoints = KeypointFiles(self.stage / SCRATCH, references, self.detector)
        kept = (old.index.entry(row) for row in range(self._first_new)) if old else iter(())
        described = chain(kept, self._describe(originals, self._checker, descriptors))
        return Index.write(self.stage / INDEX, described, len(references))

    def refine(self, references: Sequence[PosedImage], index: Index) -> tuple[Survey, Index]:
        """Match the images and refine the new poses, if they were described for that. Some may be left out."""
        if self._keypoints:
            with serial_blas:
                found = survey(references, self._keypoints, index, self.settings.pose_error, self._old)
            self._keypoints = None
            shutil.rmtree(self.stage / SCRATCH, ignore_errors=True)
        else:
            found = as_given(references, self._old)
        self.notes += found.notes
        return found, self.keep_only(found.references, references, index)

    def keep_only(self, kept: Sequence[PosedImage], references: Sequence[PosedImage], index: Index) -> Index:
        """Delete what was derived from the others."""
        if len(kept) == len(references):
            return index
        rows, ids = {reference.id: row for row, reference in enumerate(references)}, {image.id for image in kept}
        for reference in (reference for reference in references if reference.id not in ids):
            self.frontend.remove_reference(reference)
        return Index.write(self.stage / INDEX, (index.entry(rows[image.id]) for image in kept), len(kept))

    def check(self, found: Survey, index: Index, next_id: int) -> Map:
        """Test the new poses against their images, which also measures the scene depth."""
        old, rows = self._old, range(self._first_new, len(found.references))
        self._checker.references = found.references
        findings = self._checker.run(index, rows, CHECKED_REFERENCES)
        _report(findings)
        if old:
            _report_join(self._checker.across(index, rows))
        manifest = Manifest(
            settings=self.settings,
            retrieval_revision=self.retrieval.revision,
            scene_depth=old.manifest.scene_depth if old and has_measured_depth(old) else _scene_depth(findings),
            next_id=next_id,
            refinement=found.record,
            mounts=found.mounts,
            masks=self._masks,
        )
        return Map(self.stage, manifest, found.references, index, found.uncertainty)

    def finish(self, stored: Map, given: Sequence[PosedImage], calibration: Goal | Calibration) -> Calibration:
        """Write the poses and the manifest, and the calibration: one to keep, or a new one for a goal."""
        if len(stored.references) < MIN_REFERENCES:
            log.warning("A map needs 3 references or more to localize anything; add some with `ricloc map add`.")
        failure = None
        if isinstance(calibration, Goal):
            calibration, failure = self._calibrate(stored, calibration)
        if not calibration.held_out and not failure:
            log.warning("No reference could be localized from the others: the map is too sparse to be of much use.")
        calibration.write(self.stage)
        write_model(self.stage / "sparse", stored.references)
        write_given(self.stage, given)
        write_uncertainty(self.stage, stored.references, stored.uncertainty)
        write_manifest(self.stage, stored.manifest.model_copy(update={"frontend_weights": weights_of(self.frontend)}))
        for note in self.notes:
            log.info("%s", note)
        if failure:
            raise failure
        return calibration

    def _calibrate(self, stored: Map, goal: Goal) -> tuple[Calibration, UnfinishedMap | None]:
        """Where a model fails, a calibration that keeps the goal and opens for no query, and the failure."""
        outside = stored_outside(stored)
        try:
            return calibrate_from_map(Solver(stored, self.frontend, self.retrieval), goal, outside=outside), None
        except LocalizationError as error:
            failure = UnfinishedMap(error.reason, error.message)
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            failure = UnfinishedMap(Reason.OUT_OF_MEMORY, "memory ran out; stop other programs")
        return placeholder(stored, goal, outside, str(failure.reason)), failure

    def _as_in_source(self, images: Sequence[PosedImage]) -> list[PosedImage]:
        """So that a message names the user's file, and not our copy."""
        return [replace(image, path=self._originals.get(image.id, image.path)) for image in images]

    def _describe(
        self, new: Sequence[PosedImage], checker: Checker, imported: Mapping[str, Array] | None
    ) -> Iterator[Array | None]:
        mirrors = self.retrieval.mirror_aside and imported is None and not self.settings.is_paper
        if self._old:
            mirrors = self._old.index.mirrored is not None
        elif self.retrieval.mirror_aside and imported is not None and not self.settings.is_paper:
            self.notes.append("Imported descriptors cost each query a second pass of retrieval; --recompute saves it.")

        def describe(reference: PosedImage) -> Array | None:
            view = reference.load()
            self.frontend.add_reference(reference, view)
            if self._keypoints:
                self._keypoints.remember(reference, view)
            if len(new) <= 2 * CHECKED_REFERENCES:
                checker.remember(reference, view)
            try:
                descriptor = self.retrieval.describe(view) if imported is None else imported[reference.name]
                if mirrors:
                    descriptor = np.array([descriptor, self.retrieval.describe_mirrored(view)])
            except LocalizationError as error:
                if error.reason is not Reason.NO_FEATURES:
                    raise
                log.warning("%s will never be retrieved: %s", reference.name, error)
                return None
            if not np.isfinite(descriptor).all():
                raise InputError(f"{reference.path}: its {self.settings.retrieval} descriptor contains NaN")
            return descriptor

        return progress(parallel_map(describe, new, self._concurrent), "Describing the images", len(new))

    def _verify_imported(self, references: Sequence[PosedImage], descriptors: Mapping[str, Array]) -> None:
        """Queries are described by our model, so imported descriptors must be what it would give."""
        for reference in references[:: 1 + len(references) // 3]:
            ours, theirs = self.retrieval.describe(reference.load()), descriptors[reference.name]
            if ours.shape != theirs.shape or ours @ theirs < 0.9:
                raise InputError(
                    f"the imported descriptor of {reference.name} is not what {self.settings.retrieval} revision "
                    f"{self.retrieval.revision} gives for it; build with --recompute"
                )
        for reference in references:
            if (size := len(descriptors[reference.name])) != len(ours):
                raise InputError(
                    f"the imported descriptor of {reference.name} has {size} numbers, not {len(ours)}; "
                    "build with --recompute"
                )

    def link(self, stored: Map) -> None:
        """Each new reference to its neighbours, and then the old ones among those to theirs."""
        rows = range(self._first_new, len(stored.references))

        def link(row: int) -> list[PosedImage]:
            reference = stored.references[row]
            others = np.ones(len(stored.references), bool)
            others[row] = False
            neighbours = stored.retrieve(stored.index.descriptor(row), others, wide=True).neighbours(
                reference, NEIGHBOURS
            )
            self.frontend.link_reference(reference, neighbours)
            return neighbours

        touched: set[int] = set()
        for neighbours in progress(parallel_map(link, rows, self._concurrent), "Linking neighbours", len(rows)):
            touched.update(row for neighbour in neighbours if (row := stored.rows[neighbour.id]) < rows.start)
        list(parallel_map(link, sorted(touched), self._concurrent))


def _report(findings: Findings) -> None:
    if findings.fault:
        raise InputError(f"{findings.fault} ({findings.summary})")
    doubtful = findings.agreeing < 0.8 * findings.pairs
    log.log(logging.WARNING if doubtful else logging.INFO, "%s%s.", "Only " * doubtful, findings.summary)
    if findings.bad_references:
        names = ", ".join(findings.bad_references[:10])
        log.warning("These references disagree with their neighbours; see `ricloc map check`: %s", names)


def _report_join(agreements: list[bool]) -> None:
    if not agreements:
        log.warning("The new images do not overlap the map's, so it cannot be checked that they are in its frame.")
    elif len(agreements) >= MIN_PAIRS and np.mean(agreements) < 0.25:
        raise InputError(OTHER_FRAME)


def _scene_depth(findings: Findings) -> float:
    if findings.scene_depth is None:
        log.warning(
            "No two images overlap from different spots, so the scene is taken to be %g m away.", FALLBACK_DEPTH
        )
    return findings.scene_depth or FALLBACK_DEPTH
