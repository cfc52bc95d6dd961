"""Which floor's grid the map server is to load, and when the other localizer may be given a pose in it.

The map server publishes a grid before it answers, but AMCL receives it on its own and acknowledges nothing. AMCL keeps
its particles when a grid arrives, and weighs a seed against whichever grid it has at the next scan. So the order is:
load, wait for success, pause, seed, and seed once more in case the grid was slow. Times are seconds on a steady clock.
"""

import math
from collections.abc import Sequence

from ricloc_core.errors import InputError
from ricloc_core.map_store.floors import Floors
from ricloc_core.robot.thresholds import GRID_RETRY_PAUSE, GRID_SEED_DELAYS


def parse_grids(entries: Sequence[str], floors: Floors) -> dict[str, str]:
    """From the parameter `floor_maps`. Raises `InputError`."""
    grids: dict[str, str] = {}
    for entry in filter(None, entries):
        floor, _, grid = (part.strip() for part in entry.partition("="))
        if not (floor and grid):
            raise InputError(f"floor_maps: {entry!r} is not FLOOR=FILE, such as ground=/maps/ground.yaml")
        if floor not in floors.names:
            raise InputError(f"floor_maps: {floors.unknown(floor)}")
        if floor in grids:
            raise InputError(f"floor_maps: the floor {floor!r} is given twice")
        grids[floor] = grid
    return grids


class FloorGrids:
    def __init__(self, entries: Sequence[str], floors: Floors, seeds: bool) -> None:
        """Raises `InputError` unless every floor has a grid, or none needs one."""
        self.grids, self._seeds = parse_grids(entries, floors), seeds
        self.floors = floors
        """Those of the map, which may change while the robot runs."""
        self.loaded: str | None = None
        """The floor whose grid the map server is known to have."""
        self.loading: str | None = None
        self.failure = ""
        """Why the last load failed, until one succeeds."""
        self._failed: tuple[str | None, float] = None, -math.inf
        self._usable_at = math.inf
        self._seeds_due: list[float] = []
        if self.gap:
            raise InputError(self.gap)

    @property
    def matter(self) -> bool:
        """If not, there is one grid or none, and it is someone else's business."""
        return bool(self.grids) or (self._seeds and self.floors.are_several)

    @property
    def gap(self) -> str:
        """A sentence, if the map has a floor that needs a grid and has none."""
        missing = [name for name in self.floors.names if name not in self.grids]
        if self.grids and not self.floors.names:
            return "floor_maps is set, but the map has no floors, so no grid is loaded and no initialpose is sent"
        if not (self.matter and missing):
            return ""
        remedy = "give each floor as FLOOR=FILE" + ("" if self.grids else ", or turn publish_initialpose off")
        return f"floor_maps has no grid for {', '.join(missing)}, so a pose would go into the wrong grid; {remedy}"

    def start_load(self, floor: str | None, now: float) -> str | None:
        """The grid to load now for a robot on that floor, if any. `finish_load` must follow before the next."""
        resting = floor == self._failed[0] and now < self._failed[1] + GRID_RETRY_PAUSE
        if floor is None or floor not in self.grids or floor == self.loaded or self.loading or resting:
            return None
        self.forget()
        self.loading = floor
        return self.grids[floor]

    def finish_load(self, now: float, cause: str = "") -> None:
        """With the `cause` of its failure, if it failed."""
        floor, self.loading = self.loading, None
        assert floor is not None
        if cause:
            self.failure = f"the grid {self.grids[floor]} of the floor {floor} is not loaded, because {cause}"
            self._failed = floor, now
        else:
            self.loaded, self.failure, self._usable_at = floor, "", now + GRID_SEED_DELAYS[0]
            self._seeds_due = [now + delay for delay in GRID_SEED_DELAYS] if self._seeds else []

    def forget(self) -> None:
        """The map server may have another grid by now, as after a restart."""
        self.loaded, self._seeds_due = None, []

    def may_seed(self, floor: str | None, now: float) -> bool:
        return not self.matter or (floor is not None and floor == self.loaded and now >= self._usable_at)

    def owes_seed(self, floor: str | None, now: float) -> bool:
        return bool(self._seeds_due) and now >= self._seeds_due[0] and self.may_seed(floor, now)

    def note_seed(self, now: float) -> None:
        self._seeds_due = [due for due in self._seeds_due if due > now]

    def other_is_on(self, floor: str | None) -> bool:
        """Whether the other localizer's map→odom is about that floor. In another grid it says nothing."""
        return not self.matter or (floor is not None and floor == self.loaded and not self._seeds_due)
