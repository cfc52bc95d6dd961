"""The margin by which one floor must fit an image better than the others, from the map's own floors."""

from collections import Counter
from collections.abc import Sequence

from ricloc_core.gate.calibration import Calibration
from ricloc_core.gate.fit import Trial
from ricloc_core.gate.thresholds import FLOOR_MARGIN_FACTOR, MIN_FLOOR_MARGIN


def on_their_floor(trials: Sequence[Trial]) -> list[Trial]:
    """Only these have an error that means anything. The margin deals with the others."""
    return [trial for trial in trials if trial.true_floor in (None, trial.floor)]


def with_floor_margin(gate: Calibration, trials: Sequence[Trial], floors: Sequence[str]) -> Calibration:
    """The margin shuts out every trial that would be accepted on a wrong floor, and had its own as a competitor."""
    if len(floors) < 2:
        return gate
    passing = [
        trial for trial in trials if (score := gate.score(trial.estimate)) is not None and score <= gate.threshold
    ]
    leads = [trial.floor_lead for trial in passing if trial.true_floor not in (None, trial.floor)]
    margin = max([MIN_FLOOR_MARGIN, *(FLOOR_MARGIN_FACTOR * lead for lead in leads if lead < float("inf"))])
    counts = Counter((trial.true_floor, trial.floor) for trial in passing)
    summary = (
        f"{gate.summary} A floor must lead the others by {margin:.3f}: {len(leads)} held-out images fitted a wrong "
        f"floor best, and {sum(trial.floor_lead < margin for trial in passing)} of {len(passing)} are now ambiguous."
    )
    if unopposed := leads.count(float("inf")):
        summary += f" {unopposed} stay on a wrong floor, because their own has too few references there."
    confusion = {own: {other: counts[own, other] for other in floors} for own in floors}
    return gate.model_copy(update={"floor_margin": margin, "floor_confusion": confusion, "summary": summary})
