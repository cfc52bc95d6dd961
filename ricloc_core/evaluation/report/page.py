"""The page: the verdict, the figures that matter on a robot, and the sections in order."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from ricloc_core.evaluation import plots
from ricloc_core.evaluation.report.cases import Sample, cases_section
from ricloc_core.evaluation.report.causes import causes_section
from ricloc_core.evaluation.report.markup import counted, length, outside_section, page
from ricloc_core.evaluation.report.places import places_section
from ricloc_core.evaluation.report.protocol import protocol_section
from ricloc_core.evaluation.report.route import Route
from ricloc_core.evaluation.rows import Row
from ricloc_core.map_store.store import Map


def verdict(summary: Mapping[str, Any]) -> tuple[str, str]:
    """A mood and a sentence."""
    share = f"{summary['accepted']} of {summary['queries']} images were accepted"
    if not (accuracy := summary.get("accuracy")):
        return "mixed", f"{share}. There is no ground truth, so their errors are unknown."
    metres, degrees = summary["criteria"]["strict"]
    scored = "" if accuracy["accepted"] == summary["accepted"] else f" of the {accuracy['accepted']} with ground truth"
    detail = f"{share}, and {accuracy['accepted_correct']}{scored} are within {metres:g} m and {degrees:g}°."
    if gross := accuracy["accepted_catastrophic"]:
        return "bad", f"Unsafe: {gross} accepted {'pose is' if gross == 1 else 'poses are'} far off. {detail}"
    if not accuracy["accepted"]:
        return "bad", f"No pose with ground truth was accepted. {share}."
    good = accuracy["accepted_correct"] >= 0.8 * accuracy["with_truth"]
    return "good" if good else "mixed", f"No accepted pose is far off. {detail}"


def render(summary: Mapping[str, Any], rows: Sequence[Row], stored: Map | None, samples: Mapping[str, Sample]) -> str:
    """`samples` holds the worst cases' images. Rows pooled from several maps have no `stored`, and so no route."""
    (mood, sentence), route = verdict(summary), Route(rows)
    tiles = (f"<p><b>{value}</b>{label}</p>" for value, label in _figures(summary, rows, route if stored else None))
    parts = [f'<h1 class="{mood}">{escape(sentence)}</h1>', f'<div class="tiles">{"".join(tiles)}</div>']
    parts += places_section(route, stored) if stored else []
    parts += causes_section(rows)
    parts += cases_section(route, stored, samples) if stored else []
    parts += ["<h2>What was run</h2>", f"<p>{escape(summary['description'])}</p>"]
    if outside := summary.get("calibration", {}).get("outside"):
        parts += outside_section(plots.outside_figure(outside["trade"], outside["chosen"]))
    return page([*parts, *protocol_section(summary, rows, stored)])


def _figures(summary: Mapping[str, Any], rows: Sequence[Row], route: Route | None) -> Iterator[tuple[str, str]]:
    yield f"{100 * summary['accepted'] // max(summary['queries'], 1)}%", "of the images got a pose to act on"
    if accuracy := summary.get("accuracy"):
        metres, degrees = summary["criteria"]["catastrophic"]
        yield str(accuracy["accepted_catastrophic"]), f"of those off by more than {metres:g} m or {degrees:g}°"
    if errors := [(row["error_m"], row["error_deg"]) for row in rows if row["accepted"] and row["error_m"] is not None]:
        metres, degrees = np.median(errors, axis=0)
        yield length(metres), f"and {degrees:.1f}° is their median error"
    if route and (gap := route.longest_gap()):
        span = f"{gap.seconds[1] - gap.seconds[0]:.1f} s" if gap.seconds and len(gap.rows) > 1 else None
        way = f", over {length(gap.metres)}" if gap.metres else ""
        yield span or counted(len(gap.rows), "image"), f"at the longest with no pose{way}"
    if (latency := summary["median_ms"]["total"]) is not None:
        yield f"{latency:.0f} ms", "for a typical image"
