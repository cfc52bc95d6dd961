"""The margin by which one floor must fit an image better than the others, from the map's own floors."""

from collections import Counter
from collections.abc import Sequence

from ricloc_core.gate.calibration import Calibration
from ricloc_core.gate.fit import Trial
from ricloc_core.gate.thresholds import FLOOR_MARGIN_FACTOR, MIN_FLOOR_MARGIN


def on_their_floor(trials: Sequence[Trial]) -> list[Trial]:
    """Only these have an error that means anything. The margin deals with the others."""
    return [trial for trial in trials if trial.true_floor in (None, trial.floor)]


def with_floor_margin(
    gate: Calibration, trials: Sequence[Trial], floors: Sequence[str], harder: Sequence[Trial] = ()
) -> Calibration:
    """The margin shuts out every trial that would be accepted on a wrong floor, and had its own as a competitor.

    The `harder` trials are only counted. With so much of their own floor hidden, they are images from outside the map.
    """
    if len(floors) < 2:
        return gate
    passing = _passing(gate, trials)
    wrong = [lead for trial in passing for lead in trial.floor_leads if lead.over == trial.true_floor]
    near = max([MIN_FLOOR_MARGIN, *(FLOOR_MARGIN_FACTOR * lead.size for lead in wrong if not lead.is_far)])
    far = max([near, *(FLOOR_MARGIN_FACTOR * lead.size for lead in wrong)])
    counts = Counter((trial.true_floor, trial.floor) for trial in passing)
    confusion = {own: {other: counts[own, other] for other in floors} for own in floors}
    gate = gate.model_copy(update={"floor_margin": near, "far_floor_margin": far, "floor_confusion": confusion})

    ambiguous = sum(bool(gate.unbeaten_floor(trial.floor_leads)) for trial in passing)
    summary = f"{gate.summary} A floor must lead the others by {near:.3f}"
    summary += f", or by {far:.3f} where their references are far off" if far > near else ""
    summary += f": {len(wrong)} of {len(passing)} fitted a wrong floor best, and {ambiguous} are now ambiguous."
    accepted = [own for own in (*passing, *_passing(gate, harder)) if not gate.unbeaten_floor(own.floor_leads)]
    if left := len(accepted) - len(on_their_floor(accepted)):
        summary += f" With too few references of their own floor left, {left} are still accepted on another."
    return gate.model_copy(update={"summary": summary})


def _passing(gate: Calibration, trials: Sequence[Trial]) -> list[Trial]:
    return [trial for trial in trials if (score := gate.score(trial.estimate)) is not None and score <= gate.threshold]
