from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest

from ricloc_core.errors import InputError
from ricloc_core.io.hloc import find_descriptors, read_descriptors


def write(root, descriptors):
    path = root / "hloc_out" / "global" / "global-feats-megaloc.h5"
    path.parent.mkdir(parents=True)
    with h5py.File(path, "w") as file:
        for name, values in descriptors.items():
            file.create_group(name).update(global_descriptor=values, image_size=[640, 480])
    return path


@pytest.mark.parametrize("source", ["", "dense", "dense/sparse", "dense/sparse/0"])
def test_descriptors_are_found_from_any_folder_of_the_layout(tmp_path, source, monkeypatch):
    (tmp_path / source).mkdir(parents=True, exist_ok=True)
    assert find_descriptors(tmp_path / source) is None
    path = write(tmp_path, {})
    assert find_descriptors(tmp_path / source) == path
    monkeypatch.chdir(tmp_path / source)
    assert find_descriptors(Path()) == path


def test_descriptors_of_a_map_further_up_are_not_taken(tmp_path):
    write(tmp_path, {})
    assert find_descriptors(tmp_path / "another" / "sparse") is None


def test_nested_half_precision_descriptors_come_as_float32_unit_vectors(tmp_path):
    descriptors = read_descriptors(write(tmp_path, {"seq-01/a.png": np.float16([3, 4]), "b.png": np.float32([[0, 2]])}))
    assert sorted(descriptors) == ["b.png", "seq-01/a.png"] and len(descriptors) == 2
    assert descriptors["seq-01/a.png"].dtype == np.float32
    assert descriptors["seq-01/a.png"] == pytest.approx([0.6, 0.8])
    assert descriptors["b.png"].tolist() == [0, 1]


@pytest.mark.parametrize("name", ["seq-01/b.png", "seq-01", "seq-01/a.png/image_size"])
def test_a_missing_image_is_named(tmp_path, name):
    descriptors = read_descriptors(write(tmp_path, {"seq-01/a.png": np.ones(2)}))
    assert name not in descriptors
    with pytest.raises(InputError, match=f"^/.* has no descriptor for {name};"):
        descriptors[name]


@pytest.mark.parametrize("values", [np.zeros(4), np.array([1, np.nan]), np.ones((2, 2)), 1.0, "text"])
def test_a_bad_descriptor_is_refused_only_when_it_is_read(tmp_path, values):
    descriptors = read_descriptors(write(tmp_path, {"bad.png": values, "good.png": np.ones(4)}))
    assert descriptors["good.png"].tolist() == [0.5] * 4
    with pytest.raises(InputError, match=r"descriptor of bad\.png"):
        descriptors["bad.png"]


def test_a_truncated_file_is_refused(tmp_path):
    path = write(tmp_path, {"a.png": np.ones(4)})
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="cannot be read as an HDF5 file"):
        read_descriptors(path)


def test_threads_may_share_the_descriptors(tmp_path):
    descriptors = read_descriptors(write(tmp_path, {f"{row}.png": values for row, values in enumerate(np.eye(50))}))
    with ThreadPoolExecutor(4) as pool:
        assert (np.array(list(pool.map(lambda row: descriptors[f"{row}.png"], range(50)))) == np.eye(50)).all()
