"""`ricloc doctor`"""

from pathlib import Path
from typing import Any

import click

from ricloc_core.cli import options
from ricloc_core.diagnosis.installation import check_installation, show
from ricloc_core.diagnosis.maps import check_frame, check_localization
from ricloc_core.localizer import Localizer


@click.command()
@click.argument("folder", metavar="[MAP]", required=False, type=options.PATH)
@click.option("--count", default=10, show_default=True, type=click.IntRange(1), help="References to localize.")
@options.overrides_option
def doctor(folder: Path | None, count: int, overrides: dict[str, Any]) -> int:
    """Check the installation and, with a map, localize some of its references held out. 1 if there is a problem."""
    problems = show(check_installation())
    if folder:
        localizer = Localizer.open(folder, overrides)
        problems += show(check_frame(localizer.map)) + show(check_localization(localizer, count))
    return int(problems > 0)
