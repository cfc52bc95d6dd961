"""`report.html`: one file with no scripts and no links, which leads with the verdict."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import cv2

from ricloc_core.evaluation import plots
from ricloc_core.evaluation.rows import Row
from ricloc_core.evaluation.summary import is_eligible
from ricloc_core.maps.store import Map
from ricloc_core.support.arrays import Array

WORST_CASES = 6
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #202124; max-width: 1050px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em; padding: .7em 1em; border-left: 8px solid; background: #f4f5f7 }
.good { border-color: #1b8a4b } .mixed { border-color: #e8900c } .bad { border-color: #d1342f }
table { border-collapse: collapse; margin: 0 2em 1em 0; display: inline-table; vertical-align: top }
th, td { border-bottom: 1px solid #dadce0; padding: .2em .8em; text-align: right } th:first-child { text-align: left }
tbody th { font-weight: normal } img { max-width: 100% } h3, figcaption { overflow-wrap: anywhere }
figure { display: inline-block; vertical-align: top; margin: 0 .6em .6em 0 } figcaption { font-size: .75em }
.reference { width: 120px }
"""


def verdict(summary: Mapping[str, Any]) -> tuple[str, str]:
    """A mood and a sentence."""
    counted = f"{summary['accepted']} of {summary['queries']} images were accepted"
    if not (accuracy := summary.get("accuracy")):
        return "mixed", f"{counted}. There is no ground truth, so their errors are unknown."
    metres, degrees = summary["criteria"]["strict"]
    scored = "" if accuracy["accepted"] == summary["accepted"] else f" of the {accuracy['accepted']} with ground truth"
    detail = f"{counted}, and {accuracy['accepted_correct']}{scored} are within {metres:g} m and {degrees:g}°."
    if gross := accuracy["accepted_catastrophic"]:
        return "bad", f"Unsafe: {gross} accepted {'pose is' if gross == 1 else 'poses are'} far off. {detail}"
    if not accuracy["accepted"]:
        return "bad", f"No pose with ground truth was accepted. {counted}."
    good = accuracy["accepted_correct"] >= 0.8 * accuracy["with_truth"]
    return "good" if good else "mixed", f"No accepted pose is far off. {detail}"


def worst_cases(rows: Sequence[Row]) -> list[Row]:
    """Wrong poses that were accepted, then rejections, then the rest; each by error, or else by score."""

    def badness(row: Row) -> tuple[bool, bool, float]:
        wrong = row["accepted"] and row["correct"] is False
        return wrong, not row["accepted"], row["error_m"] or row["sigma_joint"] or 0

    return sorted(rows, key=badness, reverse=True)[:WORST_CASES]


def render(summary: Mapping[str, Any], rows: Sequence[Row], stored: Map | None, queries: Mapping[str, Array]) -> str:
    """`queries` holds the worst cases' images. Rows pooled from several maps have no `stored`."""
    mood, sentence = verdict(summary)
    parts = [f'<h1 class="{mood}">{escape(sentence)}</h1>', f"<p>{escape(summary['description'])}</p>"]
    accuracy = dict(summary.get("accuracy", {}))
    tiers = accuracy.pop("tiers", {})
    for title, values in (("accuracy", accuracy), ("success", tiers), ("rejections", summary["reasons"])):
        parts.append(_column(title, values))
    parts += [_column("median score", summary["median_scores"]), _column("median ms", summary["median_ms"])]
    parts.append(_table("scene", summary.get("scenes", {})))
    if stored:
        parts += ["<h2>The map from above</h2>", embedded(plots.map_figure(stored, rows), "poses on the map")]
    if outside := summary.get("calibration", {}).get("outside"):
        parts += outside_section(plots.outside_figure(outside["trade"], outside["chosen"]))
    if summary.get("eligible_set"):
        parts += _protocol(summary, [row for row in rows if row["true_position"] is not None])
    if stored:
        parts += [
            "<h2>The worst cases</h2>",
            *(_case(row, stored, queries.get(row["name"])) for row in worst_cases(rows)),
        ]
    return page(parts)


def outside_section(picture: bytes) -> list[str]:
    return ["<h2>What rejecting the outside images costs</h2>", embedded(picture, "true against outside images")]


def page(parts: Sequence[str]) -> str:
    head = f'<!doctype html><html lang="en"><meta charset="utf-8"><title>RIC-Loc report</title><style>{STYLE}</style>'
    return "\n".join([head, *parts, "</html>\n"])


def _protocol(summary: Mapping[str, Any], rows: Sequence[Row]) -> Iterable[str]:
    views = {"eligible set": [row for row in rows if is_eligible(row)], "full set": rows}
    yield "<h2>Risk and coverage</h2><p>Eligible poses have a covariance. The full set ranks the rest last.</p>"
    yield embedded(plots.risk_figure(dict(views)), "risk against coverage")
    for title in views:
        view = summary[title.replace(" ", "_")]
        yield f"<h3>The {title}: {view['failures']} failures in {view['count']}</h3>"
        yield _table(
            "signal", _transposed({"AUROC": view["auroc"], "95%": view["auroc_interval"], "AURC": view["aurc"]})
        )
        yield _table("coverage", _transposed({"risk": view["risk"], "catastrophic": view["catastrophic_risk"]}))
        yield _column("AUROC difference, 95%", view["auroc_paired_interval"])
        yield _table("failures by decile", {k: dict(enumerate(v, 1)) for k, v in view["deciles"].items() if v})
    yield "<h2>Covariance and estimators</h2>"
    yield _column("covariance", summary["covariance"])
    yield _table("estimator", summary["ablation"])
    yield _table("K", summary.get("sweep", {}))


def _case(row: Row, stored: Map, query: Array | None) -> str:
    facts = ["accepted" if row["accepted"] else f"rejected ({row['reason']}: {row['message']})"]
    if row["error_m"] is not None:
        facts.append(f"off by {row['error_m']:.3f} m and {row['error_deg']:.2f}°")
    if row["sigma_joint"] is not None:
        facts.append(f"σ_joint {row['sigma_joint']:.2f} from {row['support']} tracks")
    parts = [f"<h3>{escape(row['name'])}</h3><p>{escape('; '.join(facts))}</p>"]
    if query is not None:
        parts.append(f"<figure>{thumbnail(query, 380)}<figcaption>the query</figcaption></figure>")
    if row.get("hypotheses"):
        parts.append(
            f"<figure>{embedded(plots.hypotheses_figure(stored, row), 'the hypotheses from above')}</figure><br>"
        )
    for reference in (reference for reference in stored.references if reference.name in row["references"]):
        caption = f"<figcaption>{escape(reference.name)}</figcaption>"
        parts.append(f'<figure class="reference">{thumbnail(reference.load().image, 240)}{caption}</figure>')
    return "".join(parts)


def thumbnail(image: Array, width: int) -> str:
    small = cv2.resize(image, (width, max(width * image.shape[0] // image.shape[1], 1)), interpolation=cv2.INTER_AREA)
    return embedded(
        cv2.imencode(".jpg", small[..., ::-1] if small.ndim == 3 else small)[1].tobytes(), "photograph", "jpeg"
    )


def embedded(data: bytes, description: str, kind: str = "png") -> str:
    return f'<img alt="{description}" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'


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
