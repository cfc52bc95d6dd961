"""The reports' sections on how often each floor is taken for each other."""

from collections.abc import Mapping, Sequence
from typing import Any

from ricloc_core.evaluation.floors import unjudged_note
from ricloc_core.evaluation.report.rendering import Section
from ricloc_core.gate.calibration import Calibration


def floors_section(floors: Mapping[str, Any]) -> Section:
    """For an evaluation. `floors` is the entry of its summary."""
    outcomes = floors["confusion"] or {"unknown": floors["answered"]}
    rows = {
        true_floor: {f"accepted on {name}": count for name, count in own["accepted"].items()}
        | {"ambiguous": own["ambiguous"], "otherwise rejected": own["rejected"]}
        for true_floor, own in outcomes.items()
    }
    data = {"rows": rows, "unjudged": unjudged_note(floors), "wrong": floors["accepted_on_wrong_floor"]}
    return Section("floors.html", data)


def map_floors_section(gate: Calibration, floors: Sequence[str]) -> Section | None:
    """For a map, from the images that its calibration held out."""
    rows = {
        true_floor: {f"fits {name} best": count for name, count in own.items()}
        for true_floor, own in gate.floor_confusion.items()
    }
    data = {"rows": rows, "margin": gate.floor_margin, "far_margin": gate.far_floor_margin}
    return Section("map_floors.html", data) if len(floors) > 1 else None
