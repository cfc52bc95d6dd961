import hashlib

import numpy as np
import pytest
from scipy.spatial import cKDTree

from ricloc_core import Camera, Settings, View
from ricloc_core.keypoints.xfeat import Xfeat
from ricloc_core.models import xfeat
from support.scene import camera_at
from support.xfeat import weights


@pytest.mark.parametrize("size", [(416, 320), (400, 300)], ids=["whole cells", "resized"])
def test_the_keypoints_and_descriptors_are_kornias(room, size):
    torch, feature = pytest.importorskip("torch"), pytest.importorskip("kornia.feature")
    camera, settings = Camera("SIMPLE_PINHOLE", *size, (300, size[0] / 2, size[1] / 2)), Settings()
    grey = View(room.render(camera, camera_at(0.1)), camera).grey()
    theirs = feature.XFeat(top_k=500).eval()
    theirs.net.load_state_dict(torch.load(weights(), weights_only=True))
    (expected,) = theirs.detectAndCompute(torch.from_numpy(grey)[None, None] / 255)

    network = xfeat.XfeatNetwork(xfeat.obtain_weights(str(weights())), settings.xfeat)
    found = Xfeat(settings.features.model_copy(update={"max_keypoints": 500}), network, "").detect(View(grey, camera))
    distances, nearest = cKDTree(found.pixels).query(expected["keypoints"].numpy())
    assert np.mean(distances < 1e-3) > 0.95
    codes = found.codes[nearest].astype(float)
    cosines = (codes * expected["descriptors"].numpy()).sum(1) / np.linalg.norm(codes, axis=1)
    assert cosines[distances < 1e-3].min() > 0.999


def test_the_tests_weights_are_the_pinned_ones():
    assert hashlib.sha256(weights().read_bytes()).hexdigest() == xfeat.SHA256
