"""Cameras from pairs of point maps, by DUSt3R's global aligner. It is given the focal lengths but no poses."""

from collections.abc import Sequence
from importlib import import_module

import cv2
import numpy as np
import torch

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.frontends.dust3r.network import Pair
from ricloc_core.frontends.dust3r.thresholds import ALIGNER_LEARNING_RATE, ALIGNER_STEPS
from ricloc_core.frontends.neural.answer import Viewpoints
from ricloc_core.frontends.neural.canvas import Canvas
from ricloc_core.models.network import numbers
from ricloc_core.support.arrays import Array

NO_CONFIDENCE = 1.0
"""The confidence at which the aligner ignores a pixel, since it weighs each by the logarithm of its confidence."""


def align(pairs: Sequence[Pair], canvases: Sequence[Canvas], stride: int) -> tuple[Viewpoints, Array]:
    """Every camera, and the first one's depth at the point maps' pixels."""
    device = pairs[0].points.device
    padding = torch.from_numpy(~np.array([canvas.covered[::stride, ::stride] for canvas in canvases])).to(device)
    observed = {}
    for side, key in enumerate(("pts3d", "pts3d_in_other_view")):
        observed[f"view{side + 1}"] = {"idx": [pair.views[side] for pair in pairs]}
        observed[f"pred{side + 1}"] = {
            key: [pair.points[side] for pair in pairs],
            "conf": [pair.confidence[side].masked_fill(padding[pair.views[side]], NO_CONFIDENCE) for pair in pairs],
        }
    with torch.enable_grad():
        aligner = import_module("dust3r.cloud_opt").global_aligner
        scene = aligner(observed, device, min_conf_thr=NO_CONFIDENCE, verbose=False)
        scene.preset_focal([canvas.focals[0] / stride for canvas in canvases])
        try:
            scene.compute_global_alignment(init="mst", niter=0)
        except (cv2.error, torch.linalg.LinAlgError, ValueError, IndexError) as error:
            raise LocalizationError(Reason.NO_ALIGNMENT, "the network's point maps are degenerate") from error
        # One view is at the origin. The aligner silently leaves a view there too if it finds no pose for it.
        if (numbers(scene.get_im_poses()) == np.eye(4)).all((1, 2)).sum() > 1:
            raise LocalizationError(Reason.NO_ALIGNMENT, "the network's point maps give no pose for one of the views")
        scene.compute_global_alignment(niter=ALIGNER_STEPS, schedule="cosine", lr=ALIGNER_LEARNING_RATE)
    poses, matrices = np.linalg.inv(numbers(scene.get_im_poses())), numbers(scene.get_intrinsics())
    return Viewpoints.of(poses, matrices), numbers(scene.get_depthmaps()[0])
