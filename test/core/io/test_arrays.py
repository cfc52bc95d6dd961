import ast
import gc
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ricloc_core.io.arrays import map_array, read_arrays, write_arrays


@pytest.fixture
def threads_switch_inside_the_parser():
    """Python code that the collector runs is where a thread gives way in the middle of `ast.parse`."""

    def give_way(*_):
        if sys._getframe(1).f_code is ast.parse.__code__:
            time.sleep(2e-4)

    before = gc.get_threshold()
    gc.callbacks.append(give_way)
    gc.set_threshold(1, 10**6, 10**6)
    yield
    gc.set_threshold(*before)
    gc.callbacks.remove(give_way)


def test_threads_read_arrays_at_once(tmp_path, threads_switch_inside_the_parser):
    """Unguarded, early CPython 3.11 raises SystemError here: the threads are at different depths of the stack."""
    values = np.arange(6.0).reshape(2, 3)
    write_arrays(tmp_path / "a.npz", values=values)
    np.save(tmp_path / "a.npy", values)

    def read(depth):
        if depth:
            return next(map(read, [depth - 1]))
        return read_arrays(tmp_path / "a.npz", "values")[0] + map_array(tmp_path / "a.npy")

    with ThreadPoolExecutor(4) as pool:
        assert all((found == 2 * values).all() for found in pool.map(read, [0, 1, 2, 3] * 10))
