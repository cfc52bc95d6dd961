"""RIC-Loc: one camera image in, its pose in a map of posed images out, or a reason why not."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ricloc_core.camera import Camera
    from ricloc_core.config import Settings
    from ricloc_core.errors import InputError, LocalizationError, MapError, Reason, RiclocError, SetupError
    from ricloc_core.estimator import Estimate, LocalGeometry, estimate_pose
    from ricloc_core.frontends.protocol import FrontEnd, Hints
    from ricloc_core.localizer import Localizer, Prior
    from ricloc_core.pose import Pose
    from ricloc_core.result import Result
    from ricloc_core.retrieval.protocol import Retrieval
    from ricloc_core.robot.belief import Belief, Update
    from ricloc_core.robot.settings import RobotSettings
    from ricloc_core.views import PosedImage, View

__version__ = "0.1.0"

__all__ = [
    "Belief",
    "Camera",
    "Estimate",
    "FrontEnd",
    "Hints",
    "InputError",
    "LocalGeometry",
    "LocalizationError",
    "Localizer",
    "MapError",
    "Pose",
    "PosedImage",
    "Prior",
    "Reason",
    "Result",
    "Retrieval",
    "RiclocError",
    "RobotSettings",
    "Settings",
    "SetupError",
    "Update",
    "View",
    "estimate_pose",
]

if not TYPE_CHECKING:
    _MODULES = "camera config errors estimator frontends.protocol localizer pose result retrieval.protocol views"
    _MODULES += " robot.belief"

    def __getattr__(name: str) -> object:
        """The core is imported at its first use, so that `ricloc doctor` can start where a package is broken."""
        for module in _MODULES.split():
            found = vars(import_module(f"{__name__}.{module}"))
            globals().update({key: found[key] for key in __all__ if key in found})
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
