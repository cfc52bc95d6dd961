"""Finding a model's files. A file is downloaded only if it is not on this machine yet."""

import hashlib
import logging
import os
from collections.abc import Sequence
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from ricloc_core.errors import SetupError
from ricloc_core.models.packages import first_line, require
from ricloc_core.models.thresholds import DOWNLOAD_TIMEOUT_SECONDS, MAX_DOWNLOAD_BYTES

CHECKPOINTS = ("model.safetensors", "model.pt")  # the first is downloaded; either will do from the cache

log = logging.getLogger(__name__)


def find_weights(given: str | None, repository: str, section: str) -> Path:
    """The file of the setting `section.weights`, or else the checkpoint of a Hugging Face repository."""
    if given:
        path = Path(given).expanduser()
        if not path.is_file():
            raise SetupError(f"{path}: no such file; set {section}.weights to a checkpoint, or to '' to download one")
        return path
    hub = require("huggingface_hub", section)
    for name in CHECKPOINTS:
        try:
            return Path(hub.hf_hub_download(repository, name, local_files_only=True))
        except (OSError, ValueError):
            continue
    log.warning("Downloading the weights of %s into the Hugging Face cache. This happens once.", repository)
    try:
        return Path(hub.hf_hub_download(repository, CHECKPOINTS[0]))
    except Exception as error:  # its HTTP library, and so the types, differ between versions
        gated = "GatedRepoError" in (type(error).__name__, type(error.__cause__).__name__)
        remedy = (
            f"accept its licence at https://huggingface.co/{repository} and set HF_TOKEN"
            if gated
            else "check the network and the free disk space"
        )
        raise SetupError(
            f"the weights of {repository} cannot be downloaded ({first_line(error)}); {remedy}, "
            f"or copy its {CHECKPOINTS[0]} here and set {section}.weights to it"
        ) from error


def find_source(url: str, sha256: str, places: Sequence[Path], remedy: str = "") -> bytes:
    """A small file with this digest, from the first of `places` that has it, or else downloaded into the last."""
    cached = places[-1]
    try:
        for path in places:
            if path.is_file() and hashlib.sha256(source := path.read_bytes()).hexdigest() == sha256:
                return source
        log.warning("Downloading %s. This happens once.", url)
        with urlopen(url, timeout=DOWNLOAD_TIMEOUT_SECONDS) as response:
            source = response.read(MAX_DOWNLOAD_BYTES)
        if hashlib.sha256(source).hexdigest() != sha256:
            raise OSError("what arrived is not the pinned file")
        cached.parent.mkdir(parents=True, exist_ok=True)
        partial = cached.with_suffix(f".{os.getpid()}.partial")
        partial.write_bytes(source)
        partial.replace(cached)
    except (OSError, HTTPException) as error:
        remedy = remedy or f"copy it to {places[0]}"
        message = f"{url} cannot be fetched ({first_line(error)}); check the network, or {remedy}"
        raise SetupError(message) from error
    return source
