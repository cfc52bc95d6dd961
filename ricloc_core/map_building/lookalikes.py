"""Places within one map that look alike: their images match, and their poses say that they are not one place."""

from collections.abc import Sequence

import numpy as np

from ricloc_core.keypoints.matcher import Matcher
from ricloc_core.map_building.calibrate import whole_place
from ricloc_core.map_building.pairs import Pair
from ricloc_core.map_building.thresholds import LOOK_ALIKE_CANDIDATES, MIN_LOOK_ALIKE_MATCHES
from ricloc_core.map_store.store import Map
from ricloc_core.support.arrays import Array
from ricloc_core.support.progress import progress
from ricloc_core.support.threads import parallel_map


def find_look_alikes(stored: Map, matcher: Matcher, bad: Sequence[str]) -> list[tuple[str, str]]:
    """The names of the best pair of references for each two such places, the most alike first. `bad` are skipped."""
    references = stored.references
    sound = np.array([reference.name not in bad for reference in references])

    def best_look_alike(row: int) -> tuple[int, int, int]:
        """The number of matches and the two rows. The number is 0 if there is no look-alike."""
        found = [(0, row, row)]
        others = sound & ~whole_place(stored, row) & stored.floors.mask(references[row].floor)
        for other in stored.index.search(stored.index.descriptor(row), LOOK_ALIKE_CANDIDATES, others)[0].tolist():
            matched = Pair.matched(row, other, references, matcher)
            if len(matched.rays_a) >= MIN_LOOK_ALIKE_MATCHES and (pair := matched.verified()):
                agrees, depths = pair.test(
                    references[row].map_from_camera.inverse() @ references[other].map_from_camera
                )
                if not (agrees and len(depths)):
                    found.append((len(pair.rays_a), row, other))
        return max(found)

    rows, named = np.flatnonzero(sound).tolist(), []
    covered: list[tuple[Array, Array]] = []
    for count, a, b in sorted(
        progress(parallel_map(best_look_alike, rows), "Looking for look-alikes", len(rows)), reverse=True
    ):
        if count >= MIN_LOOK_ALIKE_MATCHES and not any((x[a] and y[b]) or (x[b] and y[a]) for x, y in covered):
            covered.append((whole_place(stored, a), whole_place(stored, b)))
            named.append((references[min(a, b)].name, references[max(a, b)].name))
    return named
