"""How often each floor was taken for each other."""

from collections.abc import Mapping, Sequence
from typing import Any

from ricloc_core.errors import Reason
from ricloc_core.evaluation.rows import Row, on_wrong_floor


def summarize_floors(rows: Sequence[Row], floors: Sequence[str]) -> dict[str, Any]:
    """The entry of `summary.json`. `confusion` has the outcomes for each true floor, and is empty if none is known."""
    true_floors = dict.fromkeys(row["true_floor"] for row in rows if row["true_floor"])
    return {
        "answered": _outcomes(rows, floors),
        "confusion": {own: _outcomes([row for row in rows if row["true_floor"] == own], floors) for own in true_floors},
        "unjudged": sum(not row["true_floor"] for row in rows),
        "accepted_on_wrong_floor": sum(row["accepted"] and on_wrong_floor(row) for row in rows),
    }


def unjudged_note(floors: Mapping[str, Any]) -> str | None:
    """For that entry, if some images have no true floor."""
    if not floors["unjudged"]:
        return None
    return (
        f"The floor itself was not judged for {floors['unjudged']} images, so a pose on a wrong floor may count as "
        "correct. Give their true floor with `--floor`."
    )


def _outcomes(rows: Sequence[Row], floors: Sequence[str]) -> dict[str, Any]:
    ambiguous = sum(row["reason"] == Reason.AMBIGUOUS for row in rows)
    return {
        "accepted": {name: sum(row["accepted"] and row["floor"] == name for row in rows) for name in floors},
        "ambiguous": ambiguous,
        "rejected": sum(not row["accepted"] for row in rows) - ambiguous,
    }
