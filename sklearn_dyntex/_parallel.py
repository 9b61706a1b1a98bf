"""All parallel jobs go through here, and so through joblib and whichever backend it is given."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import threadpool_limits

Result = TypeVar("Result")


def parallel_map(
    function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> list[Result]:
    """Call `function` on each tuple of arguments, and return the results in order."""
    if effective_n_jobs(n_jobs) == 1:
        return list(Parallel(n_jobs=n_jobs)(delayed(function)(*job) for job in jobs))
    # Worker processes have their BLAS threads capped by joblib or Dask. This caps them for
    # workers that are threads of this process.
    with threadpool_limits(1, user_api="blas"):
        return list(Parallel(n_jobs=n_jobs)(delayed(function)(*job) for job in jobs))
