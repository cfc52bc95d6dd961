"""A map's drives, as `ricloc map info` lists them."""

from collections import Counter
from datetime import datetime, timezone
from typing import Any

from ricloc_core.io.messages import SECOND
from ricloc_core.map_store.drives import drive_of
from ricloc_core.map_store.store import Map

POSES = {"localizer": "posed by a localizer", "odometry": "posed by odometry", "placed": "placed by an update"}
ODOMETRY_FRAME = (
    "it comes from odometry, so it is the first drive's start and not Nav2's map frame; "
    "`ricloc map align MAP BAG` moves it into that"
)


def drive_facts(stored: Map) -> dict[str, Any]:
    drives = stored.manifest.drives
    counts = Counter(drive.number if (drive := drive_of(drives, image.id)) else None for image in stored.references)
    listed = [
        {
            "number": drive.number,
            "name": drive.name,
            "poses": drive.poses,
            "floors": sorted({own.floor for own in stored.references if own.floor and drive.holds(own.id)}),
            "references": counts[drive.number],
            "retired": sum(drive.holds(own.id) for own in stored.manifest.retired),
            "cameras": drive.cameras,
            "start_ns": drive.start,
            "offset_m": drive.offset and drive.offset[0],
            "offset_deg": drive.offset and drive.offset[1],
            "loop_closures": len(drive.closures),
        }
        for drive in drives
    ]
    return {
        "frame": ODOMETRY_FRAME if stored.manifest.odometry_frame else None,
        "drives": listed,
        "references_in_no_drive": counts[None],
    }


def drive_lines(facts: dict[str, Any]) -> list[str]:
    """The same in words, with a line for each drive."""
    older = facts["references_in_no_drive"]
    lines = [f"{older} references belong to no drive, as they were added before maps recorded them"] if older else []
    for drive in facts["drives"]:
        parts = [f"{drive['references']} references", POSES[drive["poses"]]]
        parts += [f"on {' and '.join(drive['floors'])}"] if drive["floors"] else []
        parts += [f"{drive['retired']} more retired"] if drive["retired"] else []
        parts += [f"from {' and '.join(drive['cameras'])}"] if drive["cameras"] else []
        if drive["start_ns"] is not None:
            start = datetime.fromtimestamp(drive["start_ns"] // SECOND, timezone.utc)
            parts.append(f"started {start:%Y-%m-%d %H:%M:%S} UTC")
        if drive["offset_m"] is not None:
            parts.append(f"its frame was {drive['offset_m']:.2f} m and {drive['offset_deg']:.1f}° off")
        parts += [f"{drive['loop_closures']} loop closures"] if drive["loop_closures"] else []
        lines.append(f"{drive['number']} {drive['name'] or '(unnamed)'}: {', '.join(parts)}")
    return lines
