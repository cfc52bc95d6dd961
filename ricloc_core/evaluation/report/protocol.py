"""The report's section with the paper's tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from ricloc_core.evaluation import plots
from ricloc_core.evaluation.report.cases import worst_cases
from ricloc_core.evaluation.report.rendering import Section
from ricloc_core.evaluation.rows import Row
from ricloc_core.evaluation.summary import is_eligible
from ricloc_core.map_store.store import Map

Table = Mapping[str, Mapping[Any, Any]]
"""Values by row, then by column. An empty table is not shown."""


def protocol_section(summary: Mapping[str, Any], rows: Sequence[Row], stored: Map | None) -> Section:
    accuracy = dict(summary.get("accuracy", {}))
    tiers = accuracy.pop("tiers", {})
    tables = {
        "accuracy": _one_column(accuracy),
        "success": _one_column(tiers),
        "rejections": _one_column(summary["reasons"]),
        "median score": _one_column(summary["median_scores"]),
        "median ms": _one_column(summary["median_ms"]),
        "scene": summary.get("scenes", {}),
    }
    cases = [row for row in worst_cases(rows) if row.get("hypotheses")]
    data = {
        "tables": tables,
        "selective": _selective(summary, rows) if summary.get("eligible_set") else None,
        "hypotheses": [(row["name"], plots.hypotheses_figure(stored, row)) for row in cases] if stored else [],
    }
    return Section("protocol.html", data)


def _selective(summary: Mapping[str, Any], rows: Sequence[Row]) -> dict[str, Any]:
    """The part that needs ground truth: how well the scores predict failure, and how the estimators compare."""
    scored = [row for row in rows if row["true_position"] is not None]
    subsets: dict[str, Sequence[Row]] = {"eligible set": list(filter(is_eligible, scored)), "full set": scored}
    return {
        "picture": plots.risk_figure(subsets),
        "subsets": [_subset(title, summary[title.replace(" ", "_")]) for title in subsets],
        "tables": {
            "covariance": _one_column(summary["covariance"]),
            "estimator": summary["ablation"],
            "backbone transfer": summary.get("transfer", {}),
            "K": summary.get("sweep", {}),
        },
    }


def _subset(title: str, figures: Mapping[str, Any]) -> dict[str, Any]:
    tables = {
        "signal": _transposed({"AUROC": figures["auroc"], "95%": figures["auroc_interval"], "AURC": figures["aurc"]}),
        "coverage": _transposed({"risk": figures["risk"], "catastrophic": figures["catastrophic_risk"]}),
        "AUROC difference, 95%": _one_column(figures["auroc_paired_interval"]),
        "failures by decile": {name: dict(enumerate(rates, 1)) for name, rates in figures["deciles"].items() if rates},
    }
    return {"title": title, "failures": figures["failures"], "count": figures["count"], "tables": tables}


def _transposed(columns: Mapping[str, Mapping[str, Any]]) -> Table:
    names = dict.fromkeys(name for column in columns.values() for name in column)
    return {name: {title: column.get(name) for title, column in columns.items()} for name in names}


def _one_column(values: Mapping[str, Any]) -> Table:
    return {name: {"": value} for name, value in values.items()}
