"""Which image is tried next, and for whom. One job runs at a time; times are seconds on any steady clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ricloc_core.errors import Reason
from ricloc_core.localizer import Prior
from ricloc_core.result import Result
from ricloc_core.robot.attempt import Attempt
from ricloc_core.robot.thresholds import FIRST_IMAGE_WAIT, FRESH_IMAGE_SECONDS, NEXT_IMAGE_WAIT

BY_EARLIER_IMAGES = "the pose is that of earlier images, carried on by the odometry"


@dataclass(eq=False)
class Request:
    """`answer` is called exactly once. A request with its own image carries it in `payload`."""

    answer: Callable[[Attempt], None]
    arrived: float
    timeout: float = 0.0
    """For how long to keep trying fresh images; 0 for one image from each camera."""
    prior: Prior | None = None
    payload: Any = None
    last: Attempt | None = None
    tried: dict[str, float] = field(default_factory=dict)
    """For each camera, when the last image tried had arrived."""


@dataclass(frozen=True, eq=False)
class Shot:
    """A camera's newest image, still as it came."""

    topic: str
    arrived: float
    data: Any


@dataclass(frozen=True, eq=False)
class Job:
    """A live shot for any number of requests, or no shot and one request's own image."""

    shot: Shot | None
    requests: list[Request]

    @property
    def at_once(self) -> bool:
        """Whether a caller wants this one image's pose adopted, with no time to confirm it."""
        return any(not request.timeout for request in self.requests)

    @property
    def prior(self) -> Prior | None:
        return self.requests[0].prior if self.requests else None


def _progress(attempt: Attempt) -> tuple[bool, ...]:
    """A request that fails is told of the attempt that came nearest to a pose."""
    reason, has_candidate = attempt.result.reason, attempt.result.candidate is not None
    return reason is None, reason is Reason.UNCONFIRMED, reason is not Reason.STALE_IMAGE, has_candidate


def _answer_for(request: Request, attempt: Attempt) -> Attempt:
    """A live request with a timeout gets a pose when the belief confirms one, whichever image made it do so."""
    result = attempt.result
    if not request.timeout or request.payload is not None:
        return attempt if result.accepted else replace(attempt, fix=None)
    if attempt.confirmed and _is_within(request.prior, attempt):
        # The pose of a rejected image is not the one that was confirmed, so it stays out of the answer.
        carried = Result(None, BY_EARLIER_IMAGES, timings_ms=result.timings_ms, latency_ms=result.latency_ms)
        return attempt if result.accepted else replace(attempt, result=carried)
    result = replace(result, reason=Reason.UNCONFIRMED) if result.accepted else result
    return replace(attempt, result=result, fix=None, confirmed=False)


def _is_within(prior: Prior | None, attempt: Attempt) -> bool:
    """The belief may confirm a pose that other images gave, which the prior has not filtered."""
    if prior is None:
        return True
    assert attempt.fix and attempt.measurement
    camera = attempt.fix.map_from_base @ attempt.measurement.exposure.base_from_camera
    return prior.floor in (None, attempt.fix.floor) and bool(prior.contains(camera.translation))


class Schedule:
    def __init__(self) -> None:
        self.requests: list[Request] = []
        self.shots: dict[str, Shot] = {}
        self.running: Job | None = None
        self._unrequested_at, self._unrequested_last = -float("inf"), False
        self._tried: dict[str, tuple[float, float]] = {}  # for each camera: when, and the arrival of that image

    def see(self, shot: Shot) -> None:
        """It replaces the camera's last image, so images never queue up."""
        self.shots[shot.topic] = shot

    def next_job(self, now: float, rate: float) -> Job | None:
        """Requests go in turn, and live ones without a prior share one attempt, which also serves the tracking.

        Those with an image or a prior do not, so they alternate with the unrequested attempts that are due.
        """
        self.expire(now)
        if self.running:
            return None
        shared = any(request.payload is None and request.prior is None for request in self.requests)
        due = rate and not shared and now - self._unrequested_at >= 1 / rate
        if due and not (self.requests and self._unrequested_last) and (job := self._unrequested(now)):
            return job
        for request in self.requests:
            if request.payload is not None:
                return self._start(Job(None, [request]), now)
            if shot := self._longest_untried(self._open_to(request, now)):
                sharing = [r for r in self.requests if r.payload is None and r.prior is request.prior]
                return self._start(Job(shot, [r for r in sharing if shot in self._open_to(r, now)]), now)
        return None

    def _unrequested(self, now: float) -> Job | None:
        fresh = [s for s in self.shots.values() if s.topic not in self._tried or s.arrived > self._tried[s.topic][1]]
        if not (shot := self._longest_untried(fresh)):
            return None
        self._unrequested_at = now
        return self._start(Job(shot, []), now)

    def finish(self, attempt: Attempt, now: float, why_unconfirmed: Callable[[], str] = str) -> None:
        """Answer the running job's requests, or send them to the back of the queue to try again."""
        job, self.running = self.running, None
        for request in [r for r in job.requests if r in self.requests] if job else []:
            self.requests.remove(request)
            own = _answer_for(request, attempt)
            request.last = max(own, request.last or own, key=_progress)
            if request.last.result.reason is Reason.UNCONFIRMED:  # later images may have contradicted that pose
                request.last = replace(request.last, result=replace(request.last.result, message=why_unconfirmed()))
            if own.result.accepted or request.payload is not None or not self._goes_on(request, now):
                request.answer(request.last)
            else:
                self.requests.append(request)

    def discard_attempt(self) -> None:
        """The running job's outcome will not be used, so its requests may have that camera's image again."""
        if (job := self.running) and job.shot:
            for request in job.requests:
                request.tried.pop(job.shot.topic, None)

    def restart(self) -> None:
        """Forget the images, and that any request has tried them."""
        self.shots.clear()
        for request in self.requests:
            request.tried.clear()

    def cancel(self, attempt: Attempt) -> None:
        """Answer every request, and forget the images."""
        requests, self.requests, self.shots = self.requests, [], {}
        for request in requests:
            request.answer(attempt)

    def _goes_on(self, request: Request, now: float) -> bool:
        if request.timeout:
            return now < request.arrived + request.timeout
        return any(topic not in request.tried for topic in self.shots)

    def _open_to(self, request: Request, now: float) -> list[Shot]:
        """The shots that are new to a request, and taken after it came unless it has waited long enough."""
        patient = now - request.arrived < NEXT_IMAGE_WAIT
        return [
            shot
            for shot in self.shots.values()
            if (shot.topic not in request.tried or (request.timeout and shot.arrived > request.tried[shot.topic]))
            and not (patient and shot.arrived < request.arrived - FRESH_IMAGE_SECONDS)
        ]

    def _longest_untried(self, shots: list[Shot]) -> Shot | None:
        return min(shots, key=lambda shot: self._tried.get(shot.topic, (-float("inf"), 0)), default=None)

    def _start(self, job: Job, now: float) -> Job:
        if shot := job.shot:
            self._tried[shot.topic] = now, shot.arrived
            for request in job.requests:
                request.tried[shot.topic] = shot.arrived
        self.running, self._unrequested_last = job, not job.requests
        return job

    def expire(self, now: float) -> None:
        """Answer those whose time is up. One that is being worked on gets that attempt's answer, however late."""
        for request in [r for r in self.requests if not (self.running and r in self.running.requests)]:
            waited, blind = now - request.arrived, request.payload is None and not self.shots
            if waited >= request.timeout > 0 or (blind and not request.timeout and waited >= FIRST_IMAGE_WAIT):
                self.requests.remove(request)
                if blind:
                    request.answer(Attempt.refused(Reason.NO_IMAGE, "no image has come from the camera"))
                else:
                    request.answer(request.last or Attempt.refused(Reason.TIMEOUT, "time was up before its turn came"))
