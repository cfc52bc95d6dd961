"""Using the cores."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

import cv2
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

CORES = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)
"""The cores that are used unless `threads` says otherwise. Beyond eight, Python's own share of the work dominates."""
_limit = 0


def cores() -> int:
    return _limit or CORES


def limit_cores(count: int) -> None:
    """For the whole process, as OpenCV's and OpenMP's limits are. 0 leaves them as they are."""
    global _limit
    if count:
        _limit = min(count, CORES)
        cv2.setNumThreads(_limit)
        ThreadpoolController().limit(limits=_limit)
        if torch := sys.modules.get("torch"):
            torch.set_num_threads(_limit)


class _SerialBlas:
    """While any thread is inside, BLAS runs on one core. Its idle threads spin, which slows SIFT and our own."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._controller: Any = None
        self._limits: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._controller = self._controller or ThreadpoolController()
                self._limits = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


serial_blas = _SerialBlas()


_workers = threading.local()


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """It lasts as long as the process does. A forked child inherits no threads, so it gets a pool of its own."""
    return ThreadPoolExecutor(size, "ricloc-pool", lambda: setattr(_workers, "inside", True))


def parallel_map(function: Callable[[T], R], items: Iterable[T], concurrent: bool = True) -> Iterator[R]:
    """Results in order, with only a few items in flight so that memory stays flat.

    Called from one of the pool's own threads it runs serially, since waiting for the others could deadlock.
    """
    if not concurrent or cores() == 1 or hasattr(_workers, "inside"):
        yield from map(function, items)
        return
    running: deque[Future[R]] = deque()
    with serial_blas:
        try:
            for item in items:
                running.append(_pool(cores(), os.getpid()).submit(function, item))
                if len(running) > 2 * cores():
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:  # after a failure, no work may go on in a folder that the caller is about to remove
            wait([future for future in running if not future.cancel()])
