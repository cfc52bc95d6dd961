"""What the doctor finds, as lines or as JSON. Importing this needs nothing but Python."""

import json
from collections.abc import Iterable
from typing import Any

Finding = tuple[str, str]
"""A level, which is ok, note, warning or problem, and a sentence."""


class Report:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self.findings: list[Finding] = []
        self.facts: dict[str, Any] = {}
        """Details that are printed only with `--json`."""

    def add(self, findings: Iterable[Finding]) -> None:
        """Lines are printed as they come."""
        for level, text in findings:
            self.findings.append((level, text))
            if not self._as_json:
                print(f"{level:9}{text}", flush=True)

    def close(self) -> int:
        """Print the JSON, if that was asked for, and give the command's status."""
        problems = sum(level == "problem" for level, _ in self.findings)
        if self._as_json:
            findings = [{"level": level, "text": text} for level, text in self.findings]
            print(json.dumps({"problems": problems, "findings": findings, **self.facts}, indent=1))
        return int(problems > 0)
