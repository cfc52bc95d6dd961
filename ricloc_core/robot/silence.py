"""Whether the node that owns map→odom is still there. TF keeps its last word for ever."""

from ricloc_core.robot.thresholds import MAX_CLOCK_STEP, MAX_SILENCE


class Silence:
    """The time since map→odom last arrived. Its stamp cannot tell: AMCL's is ahead, and slam_toolbox's may be old."""

    def __init__(self) -> None:
        self.duration = 0
        self.ever_heard = False
        self._static = False
        self._now: int | None = None

    @property
    def too_long(self) -> bool:
        return self.duration >= MAX_SILENCE and not self._static

    @property
    def stopped(self) -> bool:
        return self.ever_heard and self.too_long

    def hear(self, static: bool = False) -> None:
        self.duration, self.ever_heard, self._static = 0, True, static

    def tick(self, now: int) -> None:
        """Only time spent listening counts: not a leap of the clock, nor a while for which this process was held up."""
        if self._now is not None:
            self.duration += min(max(now - self._now, 0), MAX_CLOCK_STEP)
        self._now = now
