"""The report of an evaluation. What a robot's owner needs comes first, and the paper's tables come last."""

from collections.abc import Mapping, Sequence
from typing import Any

from ricloc_core.evaluation import plots
from ricloc_core.evaluation.report.cases import Sample, cases_section
from ricloc_core.evaluation.report.causes import causes_section
from ricloc_core.evaluation.report.floors import floors_section
from ricloc_core.evaluation.report.overview import overview_section
from ricloc_core.evaluation.report.places import places_section
from ricloc_core.evaluation.report.protocol import protocol_section
from ricloc_core.evaluation.report.recovery import recovery_section
from ricloc_core.evaluation.report.rendering import Section, render_page
from ricloc_core.evaluation.report.route import Route
from ricloc_core.evaluation.rows import Row
from ricloc_core.map_store.store import Map


def render(summary: Mapping[str, Any], rows: Sequence[Row], stored: Map | None, samples: Mapping[str, Sample]) -> str:
    """The whole page. `samples` holds the images of the worst cases, by name.

    `stored` is None for rows that were pooled from several maps. Their page shows no route and no images.
    """
    route, outside = Route(rows), summary.get("calibration", {}).get("outside")
    trade_off = plots.outside_figure(outside["trade"], outside["chosen"]) if outside else None
    return render_page(
        [
            overview_section(summary, rows, route if stored else None),
            floors_section(summary["floors"]) if "floors" in summary else None,
            recovery_section(summary["recovery"], route, stored) if stored and "recovery" in summary else None,
            places_section(route, stored) if stored else None,
            causes_section(rows),
            cases_section(route, stored, samples) if stored else None,
            Section("run.html", {"description": summary["description"]}),
            Section("outside.html", {"picture": trade_off}) if trade_off else None,
            protocol_section(summary, rows, stored),
        ]
    )
