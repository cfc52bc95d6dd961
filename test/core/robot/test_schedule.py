from dataclasses import replace

import numpy as np
import pytest

from ricloc_core import Pose, Prior, Reason, Result
from ricloc_core.robot.attempt import Attempt
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.measurement import Exposure, Measurement
from ricloc_core.robot.reading import Reading
from ricloc_core.robot.schedule import Request, Schedule, Shot
from support.scene import CAMERA

ACCEPTED, REJECTED = Attempt(Result(None)), Attempt.refused(Reason.NO_MATCH, "")


@pytest.fixture
def schedule():
    return Schedule()


def ask(schedule, now, **options):
    answers = []
    schedule.requests.append(Request(lambda attempt: answers.append(attempt.result.reason), now, **options))
    return answers


def run(schedule, now, outcome, rate=0):
    if job := schedule.next_job(now, rate):
        schedule.finish(outcome, now)
    return job


def test_unrequested_attempts_take_the_newest_image_at_the_rate_and_the_cameras_in_turn(schedule):
    tried = []
    for tick in range(30):
        for topic in "ab":
            schedule.see(Shot(topic, tick / 8, tick))
        if job := run(schedule, tick / 8, ACCEPTED, rate=1):
            tried.append((job.shot.topic, job.shot.data))
    assert tried == [("a", 0), ("b", 8), ("a", 16), ("b", 24)]


def test_no_image_is_tried_twice_or_at_rate_zero(schedule):
    schedule.see(Shot("a", 0, None))
    assert [bool(run(schedule, now, ACCEPTED, rate)) for now, rate in ((0, 0), (1, 1), (5, 1))] == [False, True, False]


def test_a_request_waits_briefly_for_an_image_from_after_it_came(schedule):
    schedule.see(Shot("a", 0, "before"))
    answers = ask(schedule, 1)
    assert run(schedule, 1.1, ACCEPTED) is None
    assert run(schedule, 1.5, ACCEPTED).shot.data == "before" and answers == [None]


def test_a_request_tries_each_camera_once(schedule):
    answers = ask(schedule, 0)
    for topic in "ab":
        schedule.see(Shot(topic, 0, None))
    assert run(schedule, 0, REJECTED) and not answers
    assert run(schedule, 0, REJECTED) and answers == [Reason.NO_MATCH]


def test_a_request_with_a_timeout_tries_fresh_images_until_time_is_up(schedule):
    answers = ask(schedule, 0, timeout=3)
    for now in (0, 1, 2):
        schedule.see(Shot("a", now, None))
        assert run(schedule, now, REJECTED) and not run(schedule, now + 0.5, REJECTED) and not answers
    assert not run(schedule, 3, REJECTED) and answers == [Reason.NO_MATCH]


def test_requests_share_an_attempt_unless_they_bring_a_prior_or_an_image(schedule):
    schedule.see(Shot("a", 0, None))
    answers = [
        ask(schedule, 0),
        ask(schedule, 0, prior=Prior([0, 0, 0], 1)),
        ask(schedule, 0, payload=1),
        ask(schedule, 0),
    ]
    assert [len(run(schedule, 0, ACCEPTED).requests) for _ in range(3)] == [2, 1, 1]
    assert answers == [[None]] * 4


def test_with_no_camera_or_on_cancelling_each_request_is_answered_once(schedule):
    blind = ask(schedule, 0)
    assert not run(schedule, 2, ACCEPTED) and blind == [Reason.NO_IMAGE]
    running = ask(schedule, 2, payload=1)
    schedule.next_job(2, 0)
    schedule.cancel(Attempt.refused(Reason.INACTIVE, ""))
    schedule.finish(ACCEPTED, 3)
    assert running == [Reason.INACTIVE]


def test_a_request_whose_attempt_was_dropped_by_a_time_jump_tries_again(schedule):
    schedule.see(Shot("a", 0, None))
    answers = ask(schedule, 0)
    schedule.next_job(0, 0)
    schedule.restart()
    schedule.running = None
    schedule.see(Shot("a", 0.5, None))
    assert run(schedule, 0.5, ACCEPTED) and answers == [None]


def test_requests_with_their_own_images_do_not_starve_the_tracking(schedule):
    served = []
    for now in range(4):
        ask(schedule, now, payload=1)
        schedule.see(Shot("a", now, None))
        served.append(bool(run(schedule, now, ACCEPTED, rate=10).requests))
    assert served == [False, True, False, True]


def confirming(result, x=0.0):
    """An attempt after which the belief vouches for a base at `x`, with a camera one metre ahead of it."""
    measurement = Measurement(Exposure(0, "a", CAMERA, Pose.planar(1, 0, 0), Pose.identity()), Reading(result))
    return Attempt(result, fix=Fix(0, Pose.planar(x, 0, 0), np.eye(6)), confirmed=True, measurement=measurement)


def answer_to(schedule, attempts, why_unconfirmed=str, **options):
    """Of a request whose time is up after one fresh image for each attempt."""
    answers = []
    schedule.requests.append(Request(answers.append, 0, len(attempts), **options))
    for now, attempt in enumerate(attempts):
        schedule.see(Shot("a", now, None))
        if schedule.next_job(now, 0):
            schedule.finish(attempt, now, why_unconfirmed)
    schedule.expire(len(attempts))
    (answer,) = answers
    return answer


def test_a_request_with_a_timeout_waits_for_a_confirmed_pose(schedule):
    unconfirmed = replace(confirming(ACCEPTED.result, x=5), confirmed=False)
    answer = answer_to(schedule, [unconfirmed, REJECTED, confirming(ACCEPTED.result), unconfirmed])
    assert answer.result.accepted and answer.fix.map_from_base.translation[0] == 0


def test_a_request_that_times_out_is_told_the_latest_of_its_unconfirmed_pose(schedule):
    unconfirmed = replace(confirming(ACCEPTED.result), confirmed=False)
    weak = Attempt(Result(Reason.UNCERTAIN, candidate="one"))
    answer = answer_to(schedule, [unconfirmed, weak], iter(["unconfirmed", "contradicted"]).__next__)
    assert (answer.result.reason, answer.result.message, answer.fix) == (Reason.UNCONFIRMED, "contradicted", None)


def test_a_pose_that_a_rejected_image_confirms_is_answered_without_that_images_pose(schedule):
    answer = answer_to(schedule, [confirming(Result(Reason.AMBIGUOUS, map_from_camera=Pose.planar(9, 9, 0)))])
    assert answer.result.accepted and answer.fix and answer.result.map_from_camera is None


@pytest.mark.parametrize("result", [ACCEPTED.result, REJECTED.result])
def test_a_confirmed_pose_is_an_answer_only_if_its_camera_lies_within_the_prior(schedule, result):
    prior = Prior([1, 0, 0], 0.5)
    outside = answer_to(schedule, [confirming(result, x=1)], prior=prior)
    assert not (outside.result.accepted or outside.fix or outside.confirmed)
    assert answer_to(schedule, [confirming(result, x=0)], prior=prior).result.accepted


def test_a_request_that_names_a_floor_is_not_answered_with_a_pose_confirmed_on_another(schedule):
    attempt = confirming(ACCEPTED.result)
    attempt = replace(attempt, fix=replace(attempt.fix, floor="a"))
    assert not answer_to(schedule, [attempt], prior=Prior.on_floor("b")).result.accepted
    assert answer_to(schedule, [attempt], prior=Prior.on_floor("a")).result.accepted


def test_a_request_whose_attempt_is_discarded_gets_the_same_image_again(schedule):
    schedule.see(Shot("a", 0, None))
    answers = ask(schedule, 0)
    schedule.next_job(0, 0)
    schedule.discard_attempt()
    schedule.running = None
    assert run(schedule, 5, ACCEPTED) and answers == [None]
