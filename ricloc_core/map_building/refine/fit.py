"""Which pairs of the view graph a set of poses explains, and which it contradicts."""

from __future__ import annotations

from dataclasses import dataclass

from ricloc_core.map_building.refine.graph import Graph
from ricloc_core.map_building.refine.lost_segments import confirmed_edges
from ricloc_core.map_building.refine.thresholds import CONSISTENT_PAIR_PIXELS, LOOSE_ERROR_FACTOR
from ricloc_core.multiview.observations import Cameras
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class PairFit:
    """Each is (E,)."""

    errors: Array
    """In radians."""
    fitting: Array
    consistent: Array
    """The mask of the fitting pairs that third views do not outvote."""
    contradicted: Array
    gross: Array
    """The mask of the pairs that are contradicted so clearly that the user is told."""

    @classmethod
    def of(cls, graph: Graph, cameras: Cameras, loose: float) -> PairFit:
        """A pair is contradicted beyond `loose` radians."""
        errors = graph.pair_errors(cameras, 1)
        fitting, contradicted = errors < CONSISTENT_PAIR_PIXELS * graph.pixel, errors > loose
        return cls(
            errors,
            fitting,
            confirmed_edges(graph.pairs, fitting, contradicted),
            contradicted,
            errors > LOOSE_ERROR_FACTOR * loose,
        )
