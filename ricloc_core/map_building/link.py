"""Telling the front end each reference's neighbours, so that it can match them ahead of any query."""

import numpy as np

from ricloc_core.map_building.thresholds import LINKED_NEIGHBOURS
from ricloc_core.map_building.tools import Tools
from ricloc_core.map_store.store import Map
from ricloc_core.support.progress import progress
from ricloc_core.support.threads import parallel_map
from ricloc_core.views import PosedImage


def link_neighbours(tools: Tools, stored: Map, first_new: int = 0) -> None:
    """Link the references from row `first_new` on, and then link again the older ones that are their neighbours."""

    def link(row: int) -> list[PosedImage]:
        reference, others = stored.references[row], np.arange(len(stored.references)) != row
        others &= stored.floors.mask(reference.floor)
        pool = stored.retrieve(stored.index.descriptor(row), others, wide=True)
        neighbours = pool.neighbours(reference, LINKED_NEIGHBOURS)
        tools.frontend.link_reference(reference, neighbours)
        return neighbours

    rows = range(first_new, len(stored.references))
    older: set[int] = set()
    for neighbours in progress(parallel_map(link, rows, tools.concurrent), "Linking neighbours", len(rows)):
        older.update(row for neighbour in neighbours if (row := stored.rows[neighbour.id]) < first_new)
    list(parallel_map(link, sorted(older), tools.concurrent))
    if tools.stored_matcher:  # no later step matches references
        tools.stored_matcher.clear()
