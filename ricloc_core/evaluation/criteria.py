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


_INDOOR_TIERS = ((0.02, 2.0), (0.05, 5.0), (0.1, 10.0))
"""Metres and degrees: the limits at which success is reported for indoor scenes, from tight to loose."""
_OUTDOOR_TIERS = ((0.1, 1.0), (0.25, 2.0), (1.0, 5.0))
"""Metres and degrees: the same for outdoor scenes, where a distant scene fixes the angle better than the position."""
CRITERIA = {
    "indoor": Criteria("indoor", (0.05, 5.0), (0.5, 10.0), _INDOOR_TIERS),
    "outdoor": Criteria("outdoor", (0.25, 2.0), (5.0, 20.0), _OUTDOOR_TIERS),
    "12scenes": Criteria("12scenes", (0.05, 5.0), (5.0, 20.0), _INDOOR_TIERS),
}
"""Metres and degrees. These are the paper's limits, so that the figures can be compared with its tables."""
_OF_DATASET = {"7scenes": "indoor", "12scenes": "12scenes", "cambridge": "outdoor", "kapture": "outdoor"}


def default_criteria(dataset: str | None, scene_depth: float) -> Criteria:
    """The paper's criteria for its benchmarks. For any other map, the scene's depth decides."""
    return CRITERIA[_OF_DATASET.get(dataset or "", "outdoor" if scene_depth > OUTDOOR_SCENE_DEPTH else "indoor")]
