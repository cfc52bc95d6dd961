"""The shared fixtures, and the rule that chooses the tests of `make quick`.

A test is slow if it uses a fixture whose name ends in `_map`, lies in one of `SLOW_FOLDERS`, needs torch, or is
marked `slow`. `pytest --quick` leaves those out, and fails any other test that starts to build a map.
"""

import inspect
import re
import shutil
from dataclasses import replace
from functools import cache, partial

import pytest

from ricloc_core import Localizer
from ricloc_core.cli import main
from ricloc_core.io.colmap import write_model
from ricloc_core.map_building import staging
from ricloc_core.map_building.build import build_map
from ricloc_core.map_building.edit import add_references
from ricloc_core.models import named_files
from ricloc_core.simulation.robot import BASE_FROM_CAMERA, on_lap
from ricloc_core.simulation.room import Room
from support import plugins
from support.building import Floor
from support.paths import ROOT, shared
from support.rough import WRONG_MOUNT, record_drive
from support.scene import ELSEWHERE, MAPPED, camera_at, photograph

SLOW_FOLDERS = {ROOT / "test/ros", ROOT / "test/core/map_building"}
NEEDS_TORCH = r'importorskip\("(torch|transformers)"\)'


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow tests: see test/conftest.py")


@cache
def is_slow_file(path):
    """Whether it lies in a slow folder, or asks for torch outside any function."""
    return bool(SLOW_FOLDERS & set(path.parents) or re.search(rf"^(\S.*)?{NEEDS_TORCH}", path.read_text(), re.M))


def pytest_ignore_collect(collection_path, config):
    """A quick run does not even import the slow files, since importing torch and ROS takes seconds."""
    if config.getoption("quick") and collection_path.match("test_*.py") and is_slow_file(collection_path):
        return True
    return None


@pytest.hookimpl(tryfirst=True)  # before `-m` reads the marks
def pytest_collection_modifyitems(config, items):
    for item in items:
        uses_map = any(name.endswith("_map") for name in item.fixturenames)
        if uses_map or is_slow_file(item.path) or re.search(NEEDS_TORCH, inspect.getsource(item.function)):
            item.add_marker(pytest.mark.slow)
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(scope="session", autouse=True)
def no_map_is_built_in_a_quick_run(pytestconfig):
    """Every build and every edit of a map starts by making its staging folder, so that is where it is stopped."""

    def refuse(_destination):
        pytest.fail("this test builds a map, which is too slow for `make quick`; mark it with @pytest.mark.slow")

    with pytest.MonkeyPatch.context() as patch:
        if pytestconfig.getoption("quick"):
            patch.setattr(staging, "scratch_beside", refuse)
        yield


@pytest.fixture(scope="session", autouse=True)
def own_notes_of_weights(tmp_path_factory):
    """Keep the paths of the tests' checkpoints out of the user's cache."""
    folder = tmp_path_factory.mktemp("named")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(named_files, "folder", lambda: folder)
        yield


@pytest.fixture(scope="session")
def room():
    return Room()


@pytest.fixture(scope="session")
def other_room():
    return Room(seed=1)


@pytest.fixture(scope="session")
def mapping(room, tmp_path_factory):
    """Posed images with a COLMAP model beside them."""
    folder = tmp_path_factory.mktemp("mapping")
    images = photograph(room, folder, [on_lap(fraction) @ BASE_FROM_CAMERA for fraction in MAPPED])
    write_model(folder / "sparse", images)
    return images


@pytest.fixture(scope="session")
def queries(room, tmp_path_factory):
    folder = tmp_path_factory.mktemp("queries")
    images = photograph(room, folder, [camera_at(0.03 + 0.02 * step) for step in range(9)], prefix="q")
    write_model(folder / "sparse", images)
    return images


@pytest.fixture(scope="session")
def room_map(mapping, tmp_path_factory):
    """Shared by all tests, so do not change it. `own_map` is a copy that a test may change."""
    folder = tmp_path_factory.mktemp("maps") / "room"
    build_map(mapping, folder)
    return folder


@pytest.fixture
def own_map(room_map, tmp_path):
    return shutil.copytree(room_map, tmp_path / "map")


@pytest.fixture(scope="session")
def localizer(room_map):
    return Localizer.open(room_map)


@pytest.fixture
def with_twin(localizer, room, mapping, tmp_path):
    """Builds a map that has a copy of a part of the room at `ELSEWHERE`, with a gate that would accept either."""

    def build(fractions):
        between = [on_lap(fraction + 0.007) @ BASE_FROM_CAMERA for fraction in fractions]
        images = photograph(room, tmp_path, between, prefix="t")
        twin = [replace(image, map_from_camera=ELSEWHERE @ image.map_from_camera) for image in images]
        build_map([*mapping[5:11], *twin], tmp_path / "map")
        return Localizer(Localizer.open(tmp_path / "map").solver, localizer.calibration)

    return build


@pytest.fixture(scope="session")
def rough_map(room, tmp_path_factory):
    """Built from a bag with rough poses, a wrong mount and a lag. Shared by all tests, so do not change it."""
    folder = tmp_path_factory.mktemp("rough")
    bag = record_drive(folder / "bag", room, WRONG_MOUNT, lag=0.12, noise=0.025)
    assert main(["map", "build", str(bag), "--out", str(folder / "map")]) == 0
    return folder / "map"


@pytest.fixture(scope="session")
def building_map(tmp_path_factory):
    """The floors "ground" and "first", as in `support.building`. Shared by all tests, so do not change it."""
    folder = tmp_path_factory.mktemp("building")
    for number, (name, change) in enumerate(
        (("ground", partial(build_map, destination=folder / "map")), ("first", partial(add_references, folder / "map")))
    ):
        poses = [on_lap(fraction + 0.007 * number, 0.1 * number) @ BASE_FROM_CAMERA for fraction in MAPPED]
        change([replace(image, floor=name) for image in photograph(Floor(number), folder / name, poses)])
    return folder / "map"


@pytest.fixture(scope="session")
def street_map(tmp_path_factory):
    """Built from real photographs."""
    folder = tmp_path_factory.mktemp("maps") / "street"
    assert main(["map", "build", str(shared("scenes/street/map")), "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="session")
def plugin_path(tmp_path_factory):
    return plugins.install(tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="session")
def probe_map(room_map, tmp_path_factory):
    return plugins.as_probe_map(room_map, tmp_path_factory.mktemp("maps") / "probe")


@pytest.fixture
def ricloc(capsys):
    """Run the command, require its exit status, and return its output, or its error output if it is to fail."""

    def run(*arguments, status=0):
        capsys.readouterr()
        found, (out, err) = main([str(argument) for argument in arguments]), capsys.readouterr()
        assert found == status, out + err
        return out + err if status else out

    return run
