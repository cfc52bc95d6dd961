from dataclasses import replace

import numpy as np

from ricloc_core import Localizer
from ricloc_core.gate.calibration import Goal
from ricloc_core.gate.fit import Negatives, Trial, fit
from ricloc_core.map_building.calibrate import hidden_around
from ricloc_core.support.stopwatch import Stopwatch


def calibration(folder):
    return Localizer.open(folder).calibration


def test_a_small_map_gets_the_cautious_rule_and_says_so(localizer):
    assert localizer.calibration.method == "cautious"
    assert "no bound" in localizer.calibration.summary and "45" in localizer.calibration.summary


def test_a_held_out_reference_takes_no_part_in_its_own_localization(localizer):
    stored = localizer.map
    hidden = hidden_around(stored, 8)
    candidate = localizer.solver.solve(stored.references[8].load(), Stopwatch(), hidden=hidden).candidate
    assert hidden[8] and not hidden.all() and len(candidate.references) >= 3
    assert not any(hidden[stored.rows[image.id]] for image in (*candidate.references, *candidate.geometry.others))


def test_a_looser_failure_rate_is_bounded_and_a_tighter_tolerance_lowers_the_threshold(ricloc, own_map):
    assert "at most 30%" in ricloc("calibrate", own_map, "--failure-rate", 0.3, "--count", 10)
    loose = calibration(own_map)
    ricloc("calibrate", own_map, "--tolerance", 0.0002, 1, "--count", 10)
    tight = calibration(own_map)
    assert loose.method == "learn-then-test" and tight.goal.failure_rate == 0.3
    assert tight.threshold < loose.threshold / 10


def test_a_separate_drive_calibrates_by_each_of_the_papers_rules(ricloc, own_map, queries):
    drive = queries[0].path.parents[1]
    for source, score in ((drive, "cons"), (drive / "images", "rank")):  # the second has no poses
        ricloc("calibrate", own_map, source, "--coverage", 0.5, "--score", score)
        localizer = Localizer.open(own_map)
        assert (localizer.calibration.source, localizer.calibration.goal.score) == ("drive", score)
        assert np.sum([localizer.localize_file(query.path, query.camera).accepted for query in queries]) in (5, 6)


def test_a_bad_goal_leaves_the_calibration_as_it_was(ricloc, own_map, queries):
    before = calibration(own_map)
    assert "failure_rate" in ricloc("calibrate", own_map, "--failure-rate", 2, status=1)
    assert "needs true poses" in ricloc("calibrate", own_map, queries[0].path.parent, status=1)
    assert calibration(own_map) == before


def test_the_threshold_stays_near_the_scores_that_were_seen(localizer):
    stored, gate = localizer.map, localizer.calibration
    solve = localizer.solver.solve
    held_out = (
        solve(r.load(), Stopwatch(), hidden=hidden_around(stored, row)) for row, r in enumerate(stored.references)
    )
    largest = max(gate.score(solution.candidate.estimate) for solution in held_out if not solution.objection)
    assert largest <= gate.threshold <= 3.01 * largest


def test_a_wrong_pose_with_its_place_hidden_lowers_the_threshold(localizer, queries):
    results = [localizer.localize_file(query.path, query.camera) for query in queries]
    trials = [Trial(r.estimate, r.map_from_camera, q.map_from_camera) for r, q in zip(results, queries, strict=True)]
    plain = fit(localizer.map, trials, 9, Goal(), "map")
    worst = max(trials, key=lambda trial: plain.score(trial.estimate)).estimate
    wrong = [
        Trial(replace(worst, sigma_cons=k * worst.sigma_cons, sigma_disp=k * worst.sigma_disp), None, None)
        for k in (0.1, 1.2)
    ]
    gate = fit(localizer.map, trials, 9, Goal(), "map", negatives=Negatives(5, wrong))
    assert plain.score(worst) < gate.threshold < plain.score(wrong[1].estimate) < plain.threshold
    assert "1 of 5 are accepted elsewhere" in gate.summary
