"""Sweep the blocks of a clip on the threads that BLAS would have used.

BLAS threads gain little on a thin block, and sit idle while NumPy converts it. So each thread takes
whole blocks instead. There are never more than BLAS is allowed, which joblib and Dask set to one.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

# Blocks are dealt into this many lanes whatever the threads, so sums keep their order. Each
# running lane holds a tile of scratch space.
_LANES = 4
# Fewer elements than this take less time than starting threads.
_WORTH_THREADS = 2**22
# The BLAS limit is the process's, so only one sweep at a time may change it.
_LIMITING = threading.Lock()

Result = TypeVar("Result")


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def sweep(work: Callable[[slice], Result], n_elements: int, step: int = 1) -> list[Result]:
    """Call `work` with slices that together pick every `step`-th block, and return its results."""
    if n_elements < step * _WORTH_THREADS:
        return [work(slice(None, None, step))]
    lanes = [slice(lane * step, None, _LANES * step) for lane in range(_LANES)]
    n_threads = min((pool["num_threads"] for pool in _blas().info()), default=1)
    if n_threads == 1 or not _LIMITING.acquire(blocking=False):
        return list(map(work, lanes))
    errors = np.geterr()

    def run(lane: slice) -> Result:
        with np.errstate(**errors):
            return work(lane)

    try:
        with _blas().limit(limits=1), ThreadPoolExecutor(min(n_threads, _LANES)) as pool:
            return list(pool.map(run, lanes))
    finally:
        _LIMITING.release()
