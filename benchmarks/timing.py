"""The stopwatch for every side of a benchmark."""

import os
import time
from contextlib import contextmanager


@contextmanager
def stopwatch():
    """Yield a dict that gets `seconds` and `cpu_seconds`. Too few of the latter betray a busy machine."""
    times = {}
    start, cpu_start = time.perf_counter(), _cpu_seconds()
    yield times
    times.update(seconds=time.perf_counter() - start, cpu_seconds=_cpu_seconds() - cpu_start)


def _cpu_seconds():
    used = os.times()
    return time.process_time() + used.children_user + used.children_system
