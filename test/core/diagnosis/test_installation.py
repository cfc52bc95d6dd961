"""The command in a process of its own, with a package shadowed by one that fails as broken ones do."""

import json
import os
import subprocess
import sys

import pytest

import ricloc_core
from support.paths import ROOT

ABSENT = "raise ModuleNotFoundError(f'No module named {__name__!r}', name=__name__)"
# Like OpenCV's loader, it has another complaint when it is tried again.
OTHER_NUMPY = """
import sys
if hasattr(sys, "tried"):
    raise ImportError("recursion is detected")
sys.tried = True
print("A module that was compiled using NumPy 1.x cannot be run\\nTraceback (most recent call last):", file=sys.stderr)
raise AttributeError("_ARRAY_API not found")
"""


@pytest.fixture
def broken(tmp_path):
    def run(packages, *arguments, start=("-m", "ricloc_core")):
        for name, source in packages.items():
            (tmp_path / f"{name}.py").write_text(source)
        environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
        done = subprocess.run([sys.executable, *start, *arguments], env=environment, capture_output=True, text=True)
        assert done.returncode == 1 and "Traceback" not in done.stdout + done.stderr, done.stdout + done.stderr
        return done

    return run


def test_doctor_names_every_broken_package_with_its_remedy(broken):
    packages = {"cv2": OTHER_NUMPY, "faiss": ABSENT, "click": ABSENT, "torch": "raise OSError('no libcudnn')"}
    lines = broken(packages, "doctor").stdout.splitlines()
    cv2, faiss, click, torch = (line for line in lines if line.startswith("problem"))
    assert "cv2" in cv2 and "another NumPy" in cv2 and "--upgrade opencv-python-headless numpy==" in cv2
    assert "`pip install faiss-cpu`" in faiss and "`pip install click`" in click and "no libcudnn" in torch
    assert any(line.split()[:2] == ["ok", "scipy"] for line in lines)


def test_doctor_gives_json_even_then_and_knows_the_library_that_a_jetson_lacks(broken):
    packages = {"faiss": ABSENT, "torch": "raise ImportError('libcudss.so.0: cannot open shared object file')"}
    report = json.loads(broken(packages, "doctor", "--json").stdout)
    faiss, torch = (finding["text"] for finding in report["findings"] if finding["level"] == "problem")
    assert report["problems"] == 2 and "faiss-cpu" in faiss and "apt-get install cudss" in torch


@pytest.mark.parametrize(
    ("packages", "words"),
    [
        ({"numpy": ABSENT}, "`pip install numpy`"),
        ({"cv2": OTHER_NUMPY}, "another NumPy"),
        ({"cv2": "raise ImportError('libGL.so.1: cannot open')"}, "libGL.so.1: cannot open); run `pip install --force"),
        ({"matplotlib": ABSENT}, "'matplotlib'); run `ricloc doctor`"),
    ],
)
def test_any_other_command_prints_one_line(broken, tmp_path, packages, words):
    done = broken(packages, "demo", "--out", tmp_path / "out", start=[ROOT / "scripts/ricloc"])
    (line,) = done.stderr.splitlines()
    assert words in line and not done.stdout


def test_the_package_still_gives_every_name_that_it_exports():
    assert "Localizer" in ricloc_core.__all__
    assert [getattr(ricloc_core, name).__name__ for name in ricloc_core.__all__] == ricloc_core.__all__
    assert set(ricloc_core.__all__) <= set(dir(ricloc_core)) and not hasattr(ricloc_core, "Nothing")
