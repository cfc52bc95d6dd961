import sys

from ricloc_core import Reason
from ricloc_core.pipeline import guards

NEW_GUARD = """
from ricloc_core import LocalizationError, Reason
from ricloc_core.pipeline.guards import Guard, Stage

GUARD = Guard(lambda candidate, query: LocalizationError(Reason.AMBIGUOUS, "never"), Stage.ANSWER, order=1)
"""


def test_a_new_file_is_all_that_a_guard_needs(localizer, queries, tmp_path, monkeypatch):
    assert localizer.localize_file(queries[0].path, queries[0].camera).accepted
    (tmp_path / "never.py").write_text(NEW_GUARD)
    monkeypatch.setattr(guards, "__path__", [*guards.__path__, str(tmp_path)])
    monkeypatch.setattr(guards, "all_guards", guards.all_guards.__wrapped__)
    result = localizer.localize_file(queries[0].path, queries[0].camera)
    del sys.modules[f"{guards.__name__}.never"]
    assert (result.reason, result.message) == (Reason.AMBIGUOUS, "never")
