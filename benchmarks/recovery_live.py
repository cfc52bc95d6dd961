"""The episodes of `recovery.py` through the live node: a robot drives while one call of `relocalize` waits.

Each image is repeated while the odometry stands still. With more than 1.25 `--seconds`, the robot therefore counts as
standing at each, and one view is enough for it. So give a slow machine its time with `--slowdown`.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from common import load_tool, print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from ricloc_core import Pose
from ricloc_core.io.messages import SECOND, stamp_of
from ricloc_core.io.sources import read_posed
from ricloc_ros.demo.client import OPTICAL_FRAME, wait_for
from ricloc_ros.srv import Relocalize
from support.rig import running


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drives", type=Path, help="drives.py, which comes with the scenes")
    parser.add_argument("map", type=Path)
    parser.add_argument("queries", type=Path, help="the posed images of a drive")
    parser.add_argument("--seconds", type=float, default=1.0, help="for which each image is sent, by the robot's clock")
    parser.add_argument("--slowdown", type=float, default=1.0, help="of the robot's clock, for a slow or busy machine")
    options = parser.parse_args()
    drives, images = load_tool(options.drives), {image.path.resolve(): image for image in read_posed(options.queries)}
    table = []
    for number, episode in enumerate(drives["episodes"](drives["read"](options.queries)[1])):
        odometry = drives["odometry"]([pose for _, pose in episode], drives["kind_of"](options.queries), [0, number])
        mount, *poses = (Pose(matrix[:3, :3], matrix[:3, 3]) for matrix in (drives["MOUNT"], *odometry))
        views = [images[file.resolve()].load() for file, _ in episode]
        with (
            tempfile.TemporaryDirectory() as folder,
            running(Path(folder), map=options.map, use_sim_time=True) as robot,
        ):
            robot.slowdown, robot.time_offset = options.slowdown, 0
            robot.connected().send_mounts({OPTICAL_FRAME: mount})
            time.sleep(0.5)  # for the mount to arrive
            start = robot.now

            def scene(stamp: int, start: int = start, views=views, poses=poses) -> tuple:  # type: ignore[no-untyped-def]
                step = min(int((stamp - start) / SECOND / options.seconds), len(views) - 1)
                return views[step].image, views[step].camera, poses[step]

            robot.scene = scene
            request = Relocalize.Request(timeout=len(views) * options.seconds * options.slowdown)
            answer = wait_for(
                robot.call_later(Relocalize, "relocalize", request).result, "the answer", request.timeout + 60
            )
            seconds = (robot.now - start) / SECOND
            tried = {int((stamp_of(result) - start) / SECOND / options.seconds) for result in robot.results}
        outcome = {"accepted": answer.accepted, "reason": answer.reason, "seconds": seconds}
        table.append({"episode": number, **outcome, "images tried": len(tried & set(range(len(views))))})
    print_table(table)
    print(f"{sum(line['accepted'] for line in table)} of {len(table)} calls were answered with a pose.")


if __name__ == "__main__":
    main()
