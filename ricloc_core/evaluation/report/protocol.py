"""The paper's tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

from ricloc_core.evaluation import plots
from ricloc_core.evaluation.report.cases import worst_cases
from ricloc_core.evaluation.report.markup import embedded
from ricloc_core.evaluation.rows import Row
from ricloc_core.evaluation.summary import is_eligible
from ricloc_core.map_store.store import Map


def protocol_section(summary: Mapping[str, Any], rows: Sequence[Row], stored: Map | None) -> Iterator[str]:
    yield "<h2>The paper's tables</h2>"
    yield '<p class="aside">For comparing methods. The names are the keys of <code>summary.json</code>.</p>'
    accuracy = dict(summary.get("accuracy", {}))
    tiers = accuracy.pop("tiers", {})
    for title, values in (("accuracy", accuracy), ("success", tiers), ("rejections", summary["reasons"])):
        yield _column(title, values)
    yield _column("median score", summary["median_scores"])
    yield _column("median ms", summary["median_ms"])
    yield _table("scene", summary.get("scenes", {}))
    if summary.get("eligible_set"):
        yield from _selective(summary, [row for row in rows if row["true_position"] is not None])
    if stored and (cases := [row for row in worst_cases(rows) if row.get("hypotheses")]):
        yield "<h3>The worst images' hypotheses</h3>"
        for row in cases:
            picture = embedded(plots.hypotheses_figure(stored, row), "the hypotheses from above")
            yield f'<figure class="third">{picture}<figcaption>{escape(row["name"])}</figcaption></figure>'


def _selective(summary: Mapping[str, Any], rows: Sequence[Row]) -> Iterable[str]:
    views = {"eligible set": [row for row in rows if is_eligible(row)], "full set": rows}
    yield "<h3>Risk and coverage</h3><p>Eligible poses have a covariance. The full set ranks the rest last.</p>"
    yield embedded(plots.risk_figure(dict(views)), "risk against coverage")
    for title in views:
        view = summary[title.replace(" ", "_")]
        yield f"<h4>The {title}: {view['failures']} failures in {view['count']}</h4>"
        yield _table(
            "signal", _transposed({"AUROC": view["auroc"], "95%": view["auroc_interval"], "AURC": view["aurc"]})
        )
        yield _table("coverage", _transposed({"risk": view["risk"], "catastrophic": view["catastrophic_risk"]}))
        yield _column("AUROC difference, 95%", view["auroc_paired_interval"])
        yield _table("failures by decile", {k: dict(enumerate(v, 1)) for k, v in view["deciles"].items() if v})
    yield "<h3>Covariance and estimators</h3>"
    yield _column("covariance", summary["covariance"])
    yield _table("estimator", summary["ablation"])
    yield _table("backbone transfer", summary.get("transfer", {}))
    yield _table("K", summary.get("sweep", {}))


def _transposed(columns: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    names = dict.fromkeys(name for column in columns.values() for name in column)
    return {name: {title: column.get(name) for title, column in columns.items()} for name in names}


def _column(title: str, values: Mapping[str, Any]) -> str:
    return _table(title, {name: {"": value} for name, value in values.items()})


def _table(title: str, rows: Mapping[str, Mapping[Any, Any]]) -> str:
    if not rows:
        return ""
    head = "".join(f"<th>{_cell(name)}</th>" for name in (title, *next(iter(rows.values()))))
    body = "".join(
        f"<tr><th>{_cell(name)}</th>{''.join(f'<td>{_cell(value)}</td>' for value in cells.values())}</tr>"
        for name, cells in rows.items()
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return " to ".join(map(_cell, value))
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "–" if value is None else escape(str(value))
