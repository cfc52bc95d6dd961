"""The drives that a map was made from. Each source that is given to a build, an add or an update is one drive."""

from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict, Field

from ricloc_core.io.capture import PoseSource


class DriveRecord(BaseModel):
    """Each keyframe's stamp, camera and odometry are in `poses/captures.npz`."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    number: int = Field(ge=1, description="counts up from 1, and names the drive in commands")
    name: str = Field(description="that of its bag or folder")
    poses: PoseSource
    first_id: int
    last_id: int
    """Its references have the ids from the first to the last."""
    cameras: list[str] = Field(default=[], description="the images' frame ids, if it is a bag")
    start: int | None = Field(default=None, description="its first stamp in nanoseconds, if it has stamps")
    offset: tuple[float, float] | None = Field(
        default=None, description="the metres and degrees by which its frame was found to differ from the map's"
    )
    closures: list[tuple[int, int]] = Field(default=[], description="the ids of two references for each loop it closes")

    def holds(self, reference_id: int) -> bool:
        return self.first_id <= reference_id <= self.last_id


def drive_of(drives: Sequence[DriveRecord], reference_id: int) -> DriveRecord | None:
    """None for a reference that was added before maps recorded their drives."""
    return next((drive for drive in drives if drive.holds(reference_id)), None)
