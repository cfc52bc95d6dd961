"""What counts as a correct pose, and what as a catastrophe. Limits are metres and degrees."""

from dataclasses import dataclass

from ricloc_core.evaluation.thresholds import OUTDOOR_SCENE_DEPTH

Limit = tuple[float, float]


@dataclass(frozen=True)
class Criteria:
    name: str
    strict: Limit
    catastrophic: Limit
    tiers: tuple[Limit, ...]


_FINE, _COARSE = ((0.02, 2.0), (0.05, 5.0), (0.1, 10.0)), ((0.1, 1.0), (0.25, 2.0), (1.0, 5.0))
CRITERIA = {
    "indoor": Criteria("indoor", (0.05, 5.0), (0.5, 10.0), _FINE),
    "outdoor": Criteria("outdoor", (0.25, 2.0), (5.0, 20.0), _COARSE),
    "12scenes": Criteria("12scenes", (0.05, 5.0), (5.0, 20.0), _FINE),
}
_OF_DATASET = {"7scenes": "indoor", "12scenes": "12scenes", "cambridge": "outdoor", "kapture": "outdoor"}


def default_criteria(dataset: str | None, scene_depth: float) -> Criteria:
    """The paper's for its benchmarks; for anything else, by how far away the map's scene is."""
    return CRITERIA[_OF_DATASET.get(dataset or "", "outdoor" if scene_depth > OUTDOOR_SCENE_DEPTH else "indoor")]
