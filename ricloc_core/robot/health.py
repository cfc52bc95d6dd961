"""Running figures for the diagnostics."""

from collections import deque
from statistics import median

from ricloc_core.errors import Reason
from ricloc_core.result import Result
from ricloc_core.robot.thresholds import RECENT_ATTEMPTS, UNMATCHED_RUN

TRY_XFEAT = "images keep matching nothing; if the light has changed, try `ricloc map rebuild MAP --frontend xfeat`"


class Health:
    def __init__(self) -> None:
        self.attempts = 0
        self.last_rejection = ""
        self._recent: deque[tuple[bool, float]] = deque(maxlen=RECENT_ATTEMPTS)
        self._fixed_at: float | None = None
        self._unmatched = 0

    def advice(self, frontend: str) -> str | None:
        """After a run of images that matched nothing."""
        return TRY_XFEAT if frontend == "features" and self._unmatched >= UNMATCHED_RUN else None

    def record(self, result: Result, now: float, live: bool) -> None:
        self.attempts += 1
        self._unmatched = 0 if result.accepted else self._unmatched + (result.reason is Reason.NO_MATCH)
        self._recent.append((result.accepted, result.latency_ms))
        if result.accepted and live:
            self._fixed_at = now
        elif not result.accepted:
            self.last_rejection = f"{result.reason}: {result.message}"

    def figures(self, now: float) -> dict[str, str]:
        """Over the last attempts. One that was refused before any work does not count towards the latency."""
        accepted, latencies = [a for a, _ in self._recent], [latency for _, latency in self._recent if latency]
        return {
            "attempts": str(self.attempts),
            "acceptance_rate": f"{sum(accepted) / len(accepted):.2f}" if accepted else "none",
            "latency_ms": f"{median(latencies):.0f}" if latencies else "none",
            "last_fix_age_s": "none" if self._fixed_at is None else f"{now - self._fixed_at:.1f}",
            "last_rejection": self.last_rejection or "none",
        }
