"""Evaluating on posed query images."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.evaluation.journal import Journal, file_version
from ricloc_core.evaluation.rows import Row, make_row
from ricloc_core.localizer import Localizer
from ricloc_core.pose import Pose
from ricloc_core.result import Result
from ricloc_core.support.progress import progress
from ricloc_core.support.threads import parallel_map
from ricloc_core.views import PosedImage


def evaluate_posed(localizer: Localizer, queries: Sequence[PosedImage], journal_file: Path) -> list[Row]:
    """A row for each query, in order."""
    versions = [
        (q.name, file_version(q.path), q.camera, q.map_from_camera.offset_from(Pose.identity()).tolist(), q.floor)
        for q in queries
    ]
    with closing(Journal(journal_file, identity(localizer), versions)) as journal:

        def evaluate(query: PosedImage) -> Row:
            result = stop_if_fatal(localizer.localize_file(query.path, query.camera, "stored"))
            return make_row(query.name, result, query.map_from_camera, query.floor)

        pending = [query for query in queries if query.name not in journal.rows]
        for row in progress(parallel_map(evaluate, pending, localizer.solver.concurrent), "Localizing", len(pending)):
            journal.add(row["name"], row)
        return [journal.rows[query.name] for query in queries]


def identity(localizer: Localizer) -> tuple[Any, ...]:
    """All that a row depends on, apart from its image."""
    return (
        localizer.map.manifest.files,
        localizer.map.manifest.mounts,
        localizer.map.manifest.frontend_weights,
        localizer.map.settings.portable(),
        localizer.calibration,
    )


def stop_if_fatal(result: Result) -> Result:
    """A lack of memory says nothing about an image, so it ends the run, which can be resumed."""
    if result.reason is Reason.OUT_OF_MEMORY:
        raise LocalizationError(result.reason, result.message)
    return result
