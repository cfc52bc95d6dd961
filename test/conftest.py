import shutil
from dataclasses import replace

import pytest

from ricloc_core import Localizer
from ricloc_core.cli import main
from ricloc_core.io.colmap import write_model
from ricloc_core.map_building.build import build_map
from ricloc_core.models import named_files
from ricloc_core.simulation.robot import BASE_FROM_CAMERA, on_lap
from ricloc_core.simulation.room import Room
from support import plugins
from support.paths import shared
from support.rough import WRONG_MOUNT, record_drive
from support.scene import ELSEWHERE, MAPPED, camera_at, photograph


@pytest.fixture(scope="session", autouse=True)
def own_notes_of_weights(tmp_path_factory):
    """The tests' checkpoints are not noted among the user's."""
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
    """Not to be changed: see `own_map`."""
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
    """A map in which a stretch of the room is there again `ELSEWHERE`, with a gate that would pass either."""

    def build(fractions):
        between = [on_lap(fraction + 0.007) @ BASE_FROM_CAMERA for fraction in fractions]
        images = photograph(room, tmp_path, between, prefix="t")
        twin = [replace(image, map_from_camera=ELSEWHERE @ image.map_from_camera) for image in images]
        build_map([*mapping[5:11], *twin], tmp_path / "map")
        return Localizer(Localizer.open(tmp_path / "map").solver, localizer.calibration)

    return build


@pytest.fixture(scope="session")
def rough_map(room, tmp_path_factory):
    """From a bag with rough poses, a wrong mount and a lag. Not to be changed."""
    folder = tmp_path_factory.mktemp("rough")
    bag = record_drive(folder / "bag", room, WRONG_MOUNT, lag=0.12, noise=0.025)
    assert main(["map", "build", str(bag), "--out", str(folder / "map")]) == 0
    return folder / "map"


@pytest.fixture(scope="session")
def street_map(tmp_path_factory):
    """Real photographs."""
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
