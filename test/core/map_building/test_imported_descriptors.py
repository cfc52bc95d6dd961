"""`map build` on the layout of the paper's maps, with a thumbnail in place of the MegaLoc network."""

import json
import shutil
from dataclasses import replace

import cv2
import h5py
import numpy as np
import pytest

from ricloc_core import Pose, Retrieval
from ricloc_core.io.colmap import write_model
from ricloc_core.io.hloc import DESCRIPTORS
from ricloc_core.map_store.store import Map
from ricloc_core.retrieval import megaloc
from support.scene import assert_near


class Thumbnail(Retrieval):
    def __init__(self, *_):
        pass

    def describe(self, view):
        values = cv2.resize(view.image, (4, 3), interpolation=cv2.INTER_AREA).ravel().astype(np.float32)
        return (values - values.mean()) / np.linalg.norm(values - values.mean())


@pytest.fixture
def source(mapping, tmp_path, monkeypatch):
    """Its descriptors are near to the model's, as another machine's would be, so that the two can be told apart."""
    monkeypatch.setattr(megaloc, "MegaLoc", Thumbnail)
    root, rng = tmp_path / "source", np.random.default_rng(0)
    (root / "dense/images/seq-01").mkdir(parents=True)
    (root / DESCRIPTORS).parent.mkdir(parents=True)
    images = [replace(image, name=f"seq-01/{image.name}") for image in mapping[4:10]]
    write_model(root / "dense/sparse", images)
    with h5py.File(root / DESCRIPTORS, "w") as file:
        for image in images:
            shutil.copyfile(image.path, root / "dense/images" / image.name)
            descriptor = Thumbnail().describe(image.load()) + rng.normal(0, 0.02, 36)
            file[f"{image.name}/global_descriptor"] = np.float16(descriptor / np.linalg.norm(descriptor))
    return root


def test_a_map_holds_the_imported_descriptors_and_localizes(ricloc, source, queries, tmp_path):
    ricloc("map", "build", source, "--out", tmp_path / "map", "--retrieval", "megaloc")
    stored = Map.open(tmp_path / "map")
    assert len(stored.references) == 6
    with h5py.File(source / DESCRIPTORS) as file:
        for row, reference in enumerate(stored.references):
            assert np.allclose(stored.index.descriptor(row), file[f"{reference.name}/global_descriptor"], atol=1e-3)

    row = json.loads(ricloc("localize", tmp_path / "map", queries[3].path, "--json"))
    assert row["accepted"]
    assert_near(Pose.from_quaternion(row["position"], row["orientation_xyzw"]), queries[3].map_from_camera)


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("seq-01/05.jpg", np.ones(36), "is not what megaloc revision 1 gives"),
        ("seq-01/05.jpg", np.ones(8), "is not what megaloc revision 1 gives"),
        ("seq-01/06.jpg", None, "has no descriptor for"),
        ("seq-01/06.jpg", np.ones(8), "has 8 numbers, not 36"),
    ],
)
def test_a_wrong_or_missing_descriptor_is_named_and_nothing_is_written(ricloc, source, tmp_path, name, values, words):
    with h5py.File(source / DESCRIPTORS, "a") as file:
        del file[name]
        if values is not None:
            file[f"{name}/global_descriptor"] = values
    message = ricloc("map", "build", source, "--out", tmp_path / "map", "--retrieval", "megaloc", status=1)
    assert words in message and name in message and "--recompute" in message
    assert list(tmp_path.iterdir()) == [source]


def test_recompute_does_not_read_the_file(ricloc, source, tmp_path):
    (source / DESCRIPTORS).write_text("not HDF5")
    ricloc("map", "build", source, "--out", tmp_path / "map", "--retrieval", "megaloc", "--recompute")
    stored = Map.open(tmp_path / "map")
    assert np.allclose(stored.index.descriptor(0), Thumbnail().describe(stored.references[0].load()), atol=1e-3)
