import numpy as np
import pytest

from ricloc_core import InputError
from ricloc_core.io.messages import SECOND
from ricloc_core.io.tum import read_tum
from support.scene import assert_near, random_pose

POSES = [random_pose(np.random.default_rng(seed)) for seed in range(3)]
DATE = 1_700_000_000


def written(tmp_path, header, line, start=DATE, encoding="utf-8"):
    lines, stamps = [header], [start * SECOND + number * SECOND // 4 for number in range(3)]
    for number, (stamp, pose) in enumerate(zip(stamps, POSES, strict=True), 1):
        values = dict(zip(["x", "y", "z", "qx", "qy", "qz", "qw"], [*pose.translation, *pose.xyzw], strict=True))
        values |= {"s": f"{stamp / SECOND:.2f}", "ms": stamp // 10**6, "us": stamp // 10**3, "ns": stamp, "id": number}
        lines.append(line.replace("POSE", "{x} {y} {z} {qx} {qy} {qz} {qw}").format(**values))
    (tmp_path / "poses.txt").write_bytes("\n".join(lines).encode(encoding))
    return tmp_path / "poses.txt", stamps


@pytest.mark.parametrize(
    ("header", "line", "options"),
    [
        ("", "{s} POSE {id}", {}),
        ("", "{id} {s} POSE", {}),
        ("", "{s} {id} POSE", {"start": 1}),
        ("", "{id} {ns} POSE", {}),
        ("#timestamp x y z qx qy qz qw id", "{s} POSE {id}", {}),
        ("# timestamp tx ty tz qx qy qz qw", "{ns} POSE {id}", {}),
        ("# format is timestamp tx ty tz qx qy qz qw", "{s} POSE", {}),
        ("", "{ns}.000000 POSE", {}),
        ("", "{us} POSE", {}),
        ("", "{ms} POSE", {}),
        ("", "{ns} POSE", {"start": 1}),
        ("", "{ns} POSE", {"start": 1500}),
        ("# time [ms] x y z qx qy qz qw", "{ms} POSE", {"start": 3}),
        ("time;x;y;z;qw;qx;qy;qz", "{s};{x};{y};{z};{qw};{qx};{qy};{qz}", {}),
        (
            "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], v_x",
            "{ns},{x},{y},{z},{qw},{qx},{qy},{qz},0.1",
            {},
        ),
        ("timestamp,tx,ty,tz,qx,qy,qz,qw,note", "{s},{x},{y},{z},{qx},{qy},{qz},{qw},by the door", {}),
        ("sep=,\nThe office,,\n,,\ntime,x,y,z,qx,qy,qz,qw", "{s},{x},{y},{z},{qx},{qy},{qz},{qw}", {}),
        ("#timestamp x y z w qx qy qz", "{ns} {x} {y} {z} {qw} {qx} {qy} {qz}", {}),
        ("# id timestamp tx ty tz rw rx ry rz", "{id} {s} {x} {y} {z} {qw} {qx} {qy} {qz}", {}),
        ("#timestamp [ns] tx ty tz qx qy qz qw", "{s} POSE", {}),
        ("# converted from: timestamp [ns], x, y, z, qw, qx, qy, qz", "{s} POSE", {}),
        ("", "{s} , {x} , {y} , {z} , {qx} , {qy} , {qz} , {qw}", {}),
        ("# Büro, 25°", "{s} POSE # à gauche", {"encoding": "cp1252"}),
    ],
)
def test_a_trajectory_as_other_tools_write_it(tmp_path, header, line, options):
    path, stamps = written(tmp_path, header, line, **options)
    timeline = read_tum(path)
    assert timeline.stamps == stamps
    for stamp, pose in zip(stamps, POSES, strict=True):
        assert_near(timeline.at(stamp), pose, 1e-9, 1e-5)


def test_decimal_commas_are_read(tmp_path):
    (tmp_path / "poses.txt").write_text("1,5\t2,25\t0\t0\t0\t0\t0,6\t0,8\n")
    assert read_tum(tmp_path / "poses.txt").at(3 * SECOND // 2).translation[0] == 2.25


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("{ns},{x},{y},{z},{qw},{qx},{qy},{qz}", "W first"),
        ("{s} POSE 0.5", "no ninth column is clearly an id"),
        ("{id} {id}0 POSE", "no ninth column is clearly an id"),
        ("{s} POSE 1 2 3 4", "line 2: expected SECONDS X Y Z QX QY QZ QW"),
        ("nan POSE", "line 2: expected"),
    ],
)
def test_columns_that_are_unclear_are_not_guessed(tmp_path, line, words):
    with pytest.raises(InputError, match=words):
        read_tum(written(tmp_path, "", line)[0])


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("# when a_x a_y a_z b_w b_x b_y b_z", "W first"),
        ("# time [ns] x y z qw qx qy qz", "says ns, but the stamps are in seconds"),
    ],
)
def test_a_doubtful_header_is_refused(tmp_path, header, words):
    with pytest.raises(InputError, match=words):
        read_tum(written(tmp_path, header, "{s} POSE")[0])


def test_a_bad_first_line_is_no_title_unless_a_header_follows(tmp_path):
    with pytest.raises(InputError, match="line 1: expected"):
        read_tum(written(tmp_path, "1.5 0 0 x 0 0 0 1", "{s} POSE")[0])
