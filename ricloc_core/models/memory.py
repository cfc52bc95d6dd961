"""Recognising that memory has run out, and recovering from it."""

import gc
from collections.abc import Callable
from typing import TypeVar

from ricloc_core.errors import RiclocError

T = TypeVar("T")

# Only torch's own GPU allocator has an exception type for it. A Jetson's fails in a call to NVML instead.
SYMPTOMS = ("out of memory", "allocate memory", "alloc_failed", "allocation_failed", "nvml_success == r")
FEWER = "give `--set references={}` to `ricloc calibrate MAP`, or to `map build` for a new map"


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError":
        return True
    return isinstance(error, RuntimeError) and any(symptom in str(error).lower() for symptom in SYMPTOMS)


def within_memory(work: Callable[[], T], failure: RiclocError, release: Callable[[], None] = lambda: None) -> T:
    """Do `work`. Where memory runs out, call `release`, hand all that is free back to the GPU, and raise `failure`."""
    try:
        return work()
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
    # Outside the handler: the first error's traceback holds the tensors, and must not live on as the context.
    import torch

    release()
    gc.collect()
    torch.cuda.empty_cache()
    raise failure
