"""The drives that a map was made from. Each source that is given to a build, an add or an update is one drive."""

from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict, Field

from ricloc_core.errors import InputError
from ricloc_core.io.capture import PoseSource
from ricloc_core.map_store.mounts import Numbers
from ricloc_core.pose import Pose
from ricloc_core.views import PosedImage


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
    fingerprint: str | None = Field(default=None, description="of an update, which names it in `contradictions`")

    def holds(self, reference_id: int) -> bool:
        return self.first_id <= reference_id <= self.last_id


class RetiredReference(BaseModel):
    """One that later drives kept contradicting. Its image and its given pose stay in the map's folder."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    id: int
    name: str
    pose: Numbers = Field(description="map_from_camera, as x y z qx qy qz qw")

    @classmethod
    def of(cls, reference: PosedImage) -> "RetiredReference":
        return cls(id=reference.id, name=reference.name, pose=_numbers(reference.map_from_camera))

    @property
    def map_from_camera(self) -> Pose:
        return Pose.from_quaternion(self.pose[:3], self.pose[3:])

    def at(self, map_from_camera: Pose) -> "RetiredReference":
        return self.model_copy(update={"pose": _numbers(map_from_camera)})


def drive_of(drives: Sequence[DriveRecord], reference_id: int) -> DriveRecord | None:
    """None for a reference that was added before maps recorded their drives."""
    return next((drive for drive in drives if drive.holds(reference_id)), None)


def next_number(drives: Sequence[DriveRecord]) -> int:
    return 1 + max((drive.number for drive in drives), default=0)


def find_drive(drives: Sequence[DriveRecord], number_or_name: str) -> DriveRecord:
    """A number takes precedence over a name that looks like one."""
    numbered = [drive for drive in drives if str(drive.number) == number_or_name]
    found = numbered or [drive for drive in drives if drive.name == number_or_name.rstrip("/")]
    if len(found) > 1:
        numbers = " and ".join(str(drive.number) for drive in found)
        raise InputError(f"the drives {numbers} are all named {number_or_name!r}; give the number of one")
    if not found:
        known = ", ".join(f"{drive.number} ({drive.name})" for drive in drives)
        have = f"its drives are {known}" if drives else "it was made before maps recorded their drives"
        raise InputError(f"the map has no drive {number_or_name!r}; {have}")
    return found[0]


def _numbers(pose: Pose) -> Numbers:
    return (*pose.translation.tolist(), *pose.xyzw.tolist())
