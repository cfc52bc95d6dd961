"""The top of the report: the verdict, and the few figures that matter on a robot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ricloc_core.evaluation.report.rendering import Section
from ricloc_core.evaluation.report.route import Route
from ricloc_core.evaluation.rows import Row
from ricloc_core.evaluation.thresholds import GOOD_VERDICT_SHARE


def verdict(summary: Mapping[str, Any]) -> tuple[str, str]:
    """A grade ("good", "mixed" or "bad"), and the sentences that the command prints and the report starts with."""
    grade, sentences = _verdict_on_poses(summary)
    if wrong := summary.get("floors", {}).get("accepted_on_wrong_floor"):
        poses = "pose is" if wrong == 1 else "poses are"
        return "bad", f"Unsafe: {wrong} accepted {poses} on a wrong floor. {sentences.removeprefix('Unsafe: ')}"
    if summary.get("floors", {}).get("unjudged"):
        return grade, f"{sentences} The floor itself was not judged."
    return grade, sentences


def _verdict_on_poses(summary: Mapping[str, Any]) -> tuple[str, str]:
    share = f"{summary['accepted']} of {summary['queries']} images were accepted"
    if not (accuracy := summary.get("accuracy")):
        return "mixed", f"{share}. There is no ground truth, so their errors are unknown."
    metres, degrees = summary["criteria"]["strict"]
    scored = "" if accuracy["accepted"] == summary["accepted"] else f" of the {accuracy['accepted']} with ground truth"
    detail = f"{share}, and {accuracy['accepted_correct']}{scored} are within {metres:g} m and {degrees:g}°."
    if offset := summary.get("frame_offset"):
        found = f"The bag's frame differs from the map's by one constant offset, of {offset['description']}"
        fit = f"{offset['fitting']} of {offset['views']} views fit it to {offset['rms_m']:.3f} m"
        remedy = "If the bag is of the mapped place, run `ricloc map align MAP BAG` and evaluate again"
        return "bad", f"{found}: {fit}. {remedy}. Every error below includes that offset. {detail}"
    if far_off := accuracy["accepted_catastrophic"]:
        return "bad", f"Unsafe: {far_off} accepted {'pose is' if far_off == 1 else 'poses are'} far off. {detail}"
    if not accuracy["accepted"]:
        return "bad", f"No pose with ground truth was accepted. {share}."
    good = accuracy["accepted_correct"] >= GOOD_VERDICT_SHARE * accuracy["with_truth"]
    return "good" if good else "mixed", f"No accepted pose is far off. {detail}"


def overview_section(summary: Mapping[str, Any], rows: Sequence[Row], route: Route | None) -> Section:
    grade, sentences = verdict(summary)
    errors = [(row["error_m"], row["error_deg"]) for row in rows if row["accepted"] and row["error_m"] is not None]
    data = {
        "grade": grade,
        "verdict": sentences,
        "accepted_percent": 100 * summary["accepted"] // max(summary["queries"], 1),
        "far_off": summary.get("accuracy", {}).get("accepted_catastrophic"),
        "far_off_limit": summary["criteria"]["catastrophic"],
        "has_floors": bool(summary.get("floors", {}).get("confusion")),
        "median_error": np.median(errors, axis=0).tolist() if errors else None,
        "gap": route.longest_gap() if route else None,
        "median_ms": summary["median_ms"]["total"],
    }
    return Section("overview.html", data)
