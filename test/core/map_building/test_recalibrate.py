import shutil

import pytest

from ricloc_core import Localizer
from support.paths import DATA


@pytest.mark.parametrize("command", [("calibrate",), ("map", "rebuild")])
def test_another_search_is_stored_and_outdates_the_outside_images(ricloc, tmp_path, caplog, command):
    folder = shutil.copytree(DATA / "map-v2" / "map", tmp_path / "map")
    ricloc(*command, folder)
    assert "--outside` again" not in caplog.text
    ricloc(*command, folder, "--set", "max_passes=3")
    localizer = Localizer.open(folder)
    assert localizer.map.settings.max_passes == 3
    assert localizer.calibration.outside and "--outside` again" in caplog.text
