"""Who gets the cores: one BLAS thread for small matrices, and threads of our own for pixels.

On a small matrix BLAS threads only spin, and on a busy machine they wait for each other. On a thin
block of pixels they gain little, and sit idle while NumPy converts it. So BLAS is held to one
thread, and `sweep` gives whole blocks to as many threads as BLAS was allowed.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

# Blocks are dealt into this many lanes whatever the threads, so sums keep their order. Each
# running lane holds a tile of scratch space.
_LANES = 4
# Fewer elements than this take less time than starting threads.
_WORTH_THREADS = 2**22
# Jobs that already run side by side have the cores, so only one sweep at a time starts threads.
_SWEEPING = threading.Lock()

Result = TypeVar("Result")


@cache
def _pools() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _Hold(ContextDecorator):
    """The BLAS limit is the process's, so the first to enter sets it and the last restores it."""

    def __init__(self) -> None:
        self.lock, self.holders, self.found = threading.Lock(), 0, list[int]()

    def __reduce__(self) -> str:
        """A class that is sent to a worker by value must meet that process's own hold."""
        return "one_blas_thread"

    def __enter__(self) -> int:
        with self.lock:
            if not self.holders:
                self.found = [pool.num_threads for pool in _pools()]
                for pool in _pools():
                    pool.set_num_threads(1)
            self.holders += 1
            return min(self.found, default=1)

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.holders -= 1
            for pool, count in zip(_pools(), () if self.holders else self.found, strict=False):
                pool.set_num_threads(count)


# A decorator, or a context that gives the number of threads that BLAS was allowed.
one_blas_thread = _Hold()


def sweep(work: Callable[[slice], Result], n_elements: int, step: int = 1) -> list[Result]:
    """Call `work` with slices that together pick every `step`-th block, and return its results."""
    lanes = [slice(lane * step, None, _LANES * step) for lane in range(_LANES)]
    errors = np.geterr()

    def run(lane: slice) -> Result:
        with np.errstate(**errors):
            return work(lane)

    with one_blas_thread as n_threads:
        if n_elements < step * _WORTH_THREADS:
            return [work(slice(None, None, step))]
        if n_threads == 1 or not _SWEEPING.acquire(blocking=False):
            return list(map(work, lanes))
        try:
            with ThreadPoolExecutor(min(n_threads, _LANES)) as pool:
                return list(pool.map(run, lanes))
        finally:
            _SWEEPING.release()
