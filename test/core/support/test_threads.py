import threading
import time

import pytest

from ricloc_core.support import threads
from ricloc_core.support.threads import parallel_map


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)


def test_every_call_uses_the_same_threads():
    used = {thread for _ in range(10) for thread in parallel_map(lambda _: threading.current_thread(), range(8))}
    assert 1 <= len(used) <= 2 and threading.current_thread() not in used


def test_a_call_inside_a_call_does_not_wait_for_the_busy_pool():
    assert list(parallel_map(lambda n: sum(parallel_map(abs, range(n))), range(6))) == [0, 0, 1, 3, 6, 10]


def test_no_work_goes_on_after_a_failure():
    second_began, finished = threading.Event(), []

    def work(number):
        if number == 0:
            assert second_began.wait(10)
            raise ValueError("the first item")
        second_began.set()
        time.sleep(0.2)
        finished.append(number)

    with pytest.raises(ValueError, match="first item"):
        list(parallel_map(work, range(2)))
    assert finished == [1]
