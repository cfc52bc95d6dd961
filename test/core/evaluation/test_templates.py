"""The reports' templates: what they escape, and that they are installed with the package."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from html import unescape

import pytest
from jinja2 import UndefinedError

from ricloc_core import Reason
from ricloc_core.evaluation.criteria import CRITERIA
from ricloc_core.evaluation.map_report import write_map_report
from ricloc_core.evaluation.report.rendering import Section, render_page
from ricloc_core.evaluation.rows import judged, make_row
from ricloc_core.evaluation.run import write_results
from ricloc_core.map_building.build import build_map
from ricloc_core.map_building.check import Findings
from ricloc_core.map_store.store import Map
from support.paths import ROOT

NAME = '<img src=x onerror="alert(1)">&amp;.jpg'
MESSAGE = "<script>alert('message')</script>"
REPORT = "ricloc_core/evaluation/report"


def text_of(path):
    """What a browser shows of a page, which must have no script, no link and no picture from elsewhere."""
    page = path.read_text("utf-8")
    assert not {"script", "a", "link"} & set(re.findall(r"<(\w+)", page))
    assert set(re.findall(r'<img [^>]*?src=("data:|.)', page)) == {'"data:'}
    return unescape(re.sub("<[^>]*>", " ", page))


def test_markup_in_a_name_or_a_message_is_text_in_the_report_of_an_evaluation(localizer, queries, tmp_path):
    result = localizer.localize_file(queries[0].path, queries[0].camera)
    row = judged(make_row(NAME, result, queries[0].map_from_camera), CRITERIA["indoor"])
    row |= {"accepted": False, "reason": Reason.UNCERTAIN.value, "message": MESSAGE}
    write_results(tmp_path, [row], CRITERIA["indoor"], {"description": MESSAGE}, localizer.map)
    text = text_of(tmp_path / "report.html")
    assert text.count(NAME) == 3  # the stretch, the worst image, and its hypotheses
    assert text.count(MESSAGE) == 3  # the cause, the worst image, and what was run


@pytest.mark.slow
def test_markup_in_a_name_or_a_message_is_text_in_the_report_of_a_map(mapping, tmp_path):
    build_map([replace(mapping[5], name=NAME), *mapping[6:11]], tmp_path / "<i>map")
    findings = Findings(1, 0, MESSAGE, [NAME], None, [(NAME, mapping[6].name)])
    text = text_of(write_map_report(Map.open(tmp_path / "<i>map"), findings, tmp_path / "report.html"))
    assert f"<i>map: {MESSAGE}." in text
    assert text.count(NAME) == 4  # the list and the caption of two galleries


def test_a_variable_that_a_section_lacks_is_an_error():
    with pytest.raises(UndefinedError, match="description"):
        render_page([Section("run.html", {})])


def test_the_package_data_names_every_template_without_a_recursive_pattern():
    patterns = re.findall('"(.*?)"', re.search(r"(?m)^ricloc_core = .*", (ROOT / "pyproject.toml").read_text())[0])
    shipped = {file for pattern in patterns if "**" not in pattern for file in (ROOT / "ricloc_core").glob(pattern)}
    templates = {file for file in (ROOT / REPORT / "templates").rglob("*") if file.is_file()}
    assert ROOT / REPORT / "templates/page.html" in templates and templates <= shipped


def test_the_templates_load_where_each_file_is_a_link_as_in_a_symlink_install(tmp_path):
    installed = tmp_path / "report"
    shutil.copytree(ROOT / REPORT, installed, ignore=shutil.ignore_patterns("__pycache__"), copy_function=os.symlink)
    code = "from report.rendering import render_page; print(render_page([]))"
    assert "font:" in subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True)
