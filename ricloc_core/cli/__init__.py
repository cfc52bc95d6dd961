"""The `ricloc` command."""

import logging
import os
import sys
from collections.abc import Sequence

import click

from ricloc_core import __version__
from ricloc_core.cli import calibrate, demo, doctor, evaluate, localize, maps, update
from ricloc_core.errors import RiclocError
from ricloc_core.models.packages import first_line


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__)
def ricloc() -> None:
    """Find a camera's pose in a map of posed images, or say why not."""


maps.map_group.add_command(update.update)
maps.map_group.add_command(update.restore)
for command in (
    maps.map_group,
    localize.localize,
    calibrate.calibrate,
    evaluate.evaluate,
    evaluate.pool,
    evaluate.benchmark,
    doctor.doctor,
    demo.demo,
):
    ricloc.add_command(command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Bad input gives status 1 and a message, with no traceback."""
    log = logging.getLogger("ricloc_core")
    log.setLevel(logging.INFO)
    log.addHandler(handler := logging.StreamHandler())
    try:
        return ricloc.main(arguments, "ricloc", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
    except click.Abort:
        click.echo("Interrupted.", err=True)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (RiclocError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
    except ImportError as error:  # of a package that only some commands load
        click.echo(f"Error: a package cannot be imported ({first_line(error)}); run `ricloc doctor`", err=True)
    finally:
        log.removeHandler(handler)
    return 1
