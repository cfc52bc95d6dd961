"""The optional packages."""

from importlib import import_module
from typing import Any

from ricloc_core.errors import SetupError

INSTALL_EXTRA = "run `pip install '.[gpu]'` in RIC-Loc's folder"
INSTALL_VGGT = "run `pip install --no-deps git+https://github.com/facebookresearch/vggt`"


def require(module: str, user: str, remedy: str = INSTALL_EXTRA, page: str = "gpu") -> Any:
    """Import a module that `user` cannot work without."""
    try:
        return import_module(module)
    except (ImportError, OSError, RuntimeError) as error:  # the last two: a build for another CUDA or another torch
        package = module.partition(".")[0]
        message = (
            f"{user} needs {package}, which cannot be imported ({first_line(error)}); {remedy}: see docs/{page}.md"
        )
        raise SetupError(message) from error


def first_line(error: BaseException) -> str:
    """Libraries raise whole paragraphs, and our messages are one line."""
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200]
