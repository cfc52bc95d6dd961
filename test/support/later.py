"""Later drives through the rendered room, which have only images and a drifting odometry."""

from itertools import count, pairwise

import cv2
import numpy as np

from ricloc_core import Pose, PosedImage
from ricloc_core.io.messages import SECOND
from ricloc_core.simulation.robot import BASE_FROM_CAMERA, on_lap
from ricloc_core.simulation.room import BOXES, Room
from support.bags import START, STEP, record
from support.scene import CAMERA

_DAYS = count(1)


def refurnished():
    """The tall cupboard stands a metre further along its wall, and is deeper."""
    boxes = BOXES.copy()
    boxes[4] = [[0.2, 4.6, 0.0], [2.2, 6.0, 2.4]]
    return Room(boxes=boxes)


def drifting(bases, degrees_a_metre=0.8, scale=1.01):
    poses = [bases[0]]
    for before, after in pairwise(bases):
        step = before.inverse() @ after
        creep = Pose.planar(0, 0, np.radians(degrees_a_metre) * np.linalg.norm(step.translation))
        poses.append(poses[-1] @ Pose(step.rotation, scale * step.translation) @ creep)
    return poses


def later_drive(path, room, fractions, inset=0.1, look=lambda image, fraction: image, camera=CAMERA, odometry=drifting):
    """A bag of a day of its own, and the true pose of the camera by each stamp. `look` changes each image."""
    start, bases = START + next(_DAYS) * 86400 * SECOND, [on_lap(fraction, inset) for fraction in fractions]
    (folder := path.with_name(f"{path.name}-images")).mkdir()
    images = []
    for number, (fraction, base, believed) in enumerate(zip(fractions, bases, odometry(bases), strict=True)):
        images.append(PosedImage(str(number), folder / f"{number}.png", camera, believed @ BASE_FROM_CAMERA))
        cv2.imwrite(str(images[-1].path), look(room.render(CAMERA, base @ BASE_FROM_CAMERA), fraction)[..., ::-1])
    truth = {start + number * STEP: base @ BASE_FROM_CAMERA for number, base in enumerate(bases)}
    return record(path, images, poses="odometry", start=start), truth
