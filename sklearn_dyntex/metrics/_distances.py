"""Distances between fitted models."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement, product

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator

from sklearn_dyntex._checks import Seed, check_choice, check_int, make_rng, plain_arguments
from sklearn_dyntex._frames import same_frame_shape
from sklearn_dyntex._parallel import parallel_map
from sklearn_dyntex._statespace.distances.martin import OVERFLOWED
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.tiles import spans
from sklearn_dyntex._statespace.threads import one_blas_thread
from sklearn_dyntex._steps import steps_of
from sklearn_dyntex.metrics import _comparisons
from sklearn_dyntex.metrics._comparisons import Comparison, Prepared
from sklearn_dyntex.models._law import GaussianLaw, KernelLaw, Law, LocalLaw, law_of
from sklearn_dyntex.models._local import SummarizedLaw

# States on each side of a block of pairs. A block's largest array then holds 8 MB.
_BLOCK_STATES = 1024
# Models on each side of a block, where a pair costs no memory to speak of.
_BLOCK_MODELS = 512
_NEEDS_MODELS = "Distances are between fitted texture models, which TextureDistances fits to clips"


def kl_divergence(
    a: BaseEstimator,
    b: BaseEstimator,
    horizon: int | None = None,
    *,
    symmetric: bool = False,
    ignore: str | None = None,
    method: str = "auto",
    n_draws: int = 10,
    random_state: Seed = 0,
) -> float:
    """Return the Kullback-Leibler divergence ``E_a[log p_a - log p_b]``, in nats per frame.

    It is section 5.2 of Doretto et al. (2003), in closed form. The models may differ in order.
    For :class:`LocalDynamicTexture` it is per patch, summed over the cells.

    Parameters
    ----------
    a, b : estimator
        Fitted models, or pipelines that end in one.
    horizon : int, optional
        The number of frames. None gives the limit rate, which needs stable models.
    symmetric : bool, default=False
        Whether to return the mean of both directions.
    ignore : {"mean", "appearance"}, optional
        "mean" treats the mean frames as equal. "appearance" also turns one basis onto the other
        and leaves out the pixels, which compares the motion of the states alone.
    method : {"auto", "exact", "monte_carlo"}, default="auto"
        "monte_carlo" is the paper's estimate, from clips of `horizon` frames (200 if None).
        "auto" uses it only for :class:`PiecewiseLDS`, which has no closed form.
    n_draws : int, default=10
        The clips that a Monte Carlo estimate draws.
    random_state : int, RandomState or Generator, default=0
        Seeds them.

    Examples
    --------
    >>> from sklearn_dyntex import LinearDynamicTexture
    >>> from sklearn_dyntex.datasets import make_lds
    >>> clip, other = make_lds(400, random_state=0), make_lds(200, random_state=1)
    >>> clips = clip[:200], clip[200:], other
    >>> a, like, unlike = (LinearDynamicTexture(4).fit(clip) for clip in clips)
    >>> kl_divergence(a, like) < kl_divergence(a, unlike)
    True
    """
    distances = pairwise_distances(
        [a],
        [b],
        horizon=horizon,
        symmetric=symmetric,
        ignore=ignore,
        method=method,
        n_draws=n_draws,
        random_state=random_state,
    )
    return float(distances[0, 0])


def martin_distance(a: BaseEstimator, b: BaseEstimator, horizon: int | None = None) -> float:
    """Return ``-2 sum log cos`` of the angles between two models' observability subspaces.

    The subspace of a model is spanned by the stacked blocks ``C A^k``. The mean frame and the
    noises play no part. Orthogonal subspaces give about 74 per angle, in place of infinity.

    Parameters
    ----------
    a, b : estimator
        Fitted models, or pipelines that end in one.
    horizon : int, optional
        The number of blocks, from k = 0. None takes all of them, which needs stable models.
    """
    return float(pairwise_distances([a], [b], "martin", horizon=horizon)[0, 0])


@one_blas_thread
@plain_arguments
def pairwise_distances(
    models: Sequence[BaseEstimator],
    others: Sequence[BaseEstimator] | None = None,
    metric: str | Callable[..., float] = "kl",
    n_jobs: int | None = None,
    **options: object,
) -> Array:
    """Return the distance from each of `models` to each of `others`, in batches of bounded size.

    Parameters
    ----------
    models : sequence of estimators
        Fitted models, or pipelines that end in one.
    others : sequence of estimators, optional
        By default, `models`.
    metric : {"kl", "martin", "midpoint"} or callable, default="kl"
        A callable takes two models. "kl" is symmetrised here, as neighbours, kernels and
        clustering expect, unless ``symmetric=False`` is given. "midpoint" is for
        :class:`LocalDynamicTexture`: the mean KL divergence of two models from the Gaussian midway
        between them. It compares their summaries if they have any, and otherwise, or with
        ``summary=False``, their patches.
    n_jobs : int, optional
        The number of joblib workers.
    **options
        Passed on to the metric: see `kl_divergence` and `martin_distance`.

    Returns
    -------
    distances : ndarray of shape (len(models), len(others))
    """
    square = others is None
    if hasattr(models, "fit") or hasattr(others, "fit"):
        raise TypeError("pairwise_distances takes sequences of models. Put the model in a list.")
    models = list(models)
    everything = models + list(others if others is not None else [])
    if not models or not (square or len(everything) > len(models)):
        raise ValueError("pairwise_distances needs at least one model on each side.")
    comparison: Comparison
    if callable(metric):
        comparison = _comparisons.OneByOne(partial(metric, **options))
    else:
        check_choice("metric", metric, tuple(_METRICS))
        everything = [law_of(steps_of(model)[-1], Law, _NEEDS_MODELS) for model in everything]
        check_alike(everything)
        comparison = _METRICS[metric](everything, **options)
    mirror = square and not callable(metric) and getattr(comparison, "symmetric", True)

    with np.errstate(over="ignore", invalid="ignore"):
        prepared = [comparison.prepare(model) for model in everything]
    size = min(_block_size(everything, n_jobs), getattr(comparison, "most_models", _BLOCK_MODELS))
    rows = _blocks(prepared[: len(models)], size)
    columns = rows if square else _blocks(prepared[len(models) :], size)
    pairs = list(combinations_with_replacement(rows, 2) if mirror else product(rows, columns))
    distances = np.empty((len(models), len(models) if square else len(everything) - len(models)))
    jobs = ((comparison, first, second) for (_, first), (_, second) in pairs)
    for ((i, _), (j, _)), block in zip(pairs, parallel_map(_compare, jobs, n_jobs), strict=True):
        if mirror:
            block = (block + block.T) / 2 if i is j else block
            distances[np.ix_(j, i)] = block.T
        distances[np.ix_(i, j)] = block
    if callable(metric):
        return distances
    if not np.isfinite(distances).all():
        raise ValueError(OVERFLOWED)
    if square:
        np.fill_diagonal(distances, 0)
    return np.maximum(distances, 0, out=distances)


@one_blas_thread
def _compare(comparison: Comparison, first: list[object], second: list[object]) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return comparison.compare(first, second)


def _block_size(models: Sequence[object], n_jobs: int | None) -> int:
    sizes = [len(m.system.start_covariance) for m in models if isinstance(m, GaussianLaw)]
    states = max([0, *sizes, *(len(m.frames) // 2 for m in models if isinstance(m, KernelLaw))])
    fitting = _BLOCK_STATES // max(states, 1)
    return max(1, min(fitting, -(-len(models) // effective_n_jobs(n_jobs))))


def _blocks(prepared: list[Prepared], size: int) -> list[tuple[list[int], list[object]]]:
    """Group models that can be stacked, and cut each group into blocks: (indices, members)."""
    groups = defaultdict(list)
    for index, (key, _) in enumerate(prepared):
        groups[key].append(index)
    blocks = [group[part] for group in groups.values() for part in spans(len(group), size)]
    return [(block, [prepared[index][1] for index in block]) for block in blocks]


def check_alike(laws: list[Law]) -> None:
    """Check that the laws describe the same kind of thing."""
    first = laws[0]
    for index, law in enumerate(laws):
        if isinstance(law, LocalLaw) and isinstance(first, LocalLaw):
            if law.layout != first.layout:
                raise ValueError(
                    "The patch models differ. Fit them with the same settings, to clips that are "
                    "all grey or all colour; summarize=True takes a mix. "
                    f"Model 0 has {first.layout}, and model {index} "
                    f"has {law.layout}."
                )
        elif isinstance(law, LocalLaw) or isinstance(first, LocalLaw):
            raise ValueError(
                "A LocalDynamicTexture describes patches, so it cannot be compared with a model "
                "of whole frames. Fit one kind of model to every clip."
            )
        elif _space(law) != _space(first):
            raise ValueError(
                f"A model of {_space(first)} cannot be compared with one of {_space(law)}. "
                "Fit one kind of model to every clip."
            )
        elif not same_frame_shape(law.screen.shape, first.screen.shape):
            raise ValueError(
                f"Whole-frame models need one frame shape, but got {first.screen.shape} and "
                f"{law.screen.shape}. Use LocalDynamicTexture, which takes clips of any size, "
                "or resize them with FrameResizer."
            )


def _space(law: Law) -> str:
    if isinstance(law, KernelLaw):
        return f"{'linear' if law.gamma is None else 'RBF'} kernel features"
    return "pixels"


def _all_gaussian(laws: list[Law]) -> bool:
    return all(isinstance(law, GaussianLaw) for law in laws)


def _kl(
    laws: list[Law],
    *,
    horizon: int | None = None,
    symmetric: bool = True,
    ignore: str | None = None,
    method: str = "auto",
    n_draws: int = 10,
    random_state: Seed = 0,
) -> Comparison:
    check_int("horizon", horizon, optional=True)
    check_choice("symmetric", symmetric, (True, False))
    check_choice("ignore", ignore, (None, "mean", "appearance"))
    check_choice("method", method, ("auto", "exact", "monte_carlo"))
    check_int("n_draws", n_draws)
    horizon = horizon and int(horizon)
    if isinstance(first := laws[0], LocalLaw):
        if method == "monte_carlo":
            raise ValueError("LocalDynamicTexture draws no clips. Use method='exact'.")
        return _comparisons.PatchKL(float(first.means.mean()), horizon, symmetric, ignore)
    if isinstance(first, KernelLaw):
        raise ValueError("A KernelDynamicTexture has no density of pixels. Use metric='martin'.")
    if method != "monte_carlo" and isinstance(first, GaussianLaw) and _all_gaussian(laws):
        return _comparisons.FrameKL(first.system.mean, horizon, symmetric, ignore)
    if method == "exact" or ignore is not None:
        raise ValueError(
            "method='exact' and ignore= need the closed form, which PiecewiseLDS and "
            "method='monte_carlo' lack. Leave them out, or compare the regimes in estimators_."
        )
    seed = int(make_rng(random_state).integers(2**31))
    return _comparisons.SampledKL(horizon, symmetric, n_draws, seed)


def _martin(laws: list[Law], *, horizon: int | None = None) -> Comparison:
    check_int("horizon", horizon, optional=True)
    horizon = horizon and int(horizon)
    if isinstance(first := laws[0], LocalLaw):
        return _comparisons.PatchMartin(horizon)
    if isinstance(first, KernelLaw):
        return _comparisons.KernelMartin(horizon)
    if not (isinstance(first, GaussianLaw) and _all_gaussian(laws)):
        raise ValueError(
            "A PiecewiseLDS has no single subspace for Martin's distance. "
            "Use metric='kl', or compare the regimes in its estimators_."
        )
    return _comparisons.FrameMartin(first.system.mean, horizon)


def _midpoint(laws: list[Law], *, summary: bool = True) -> Comparison:
    check_choice("summary", summary, (True, False))
    first = laws[0]
    if summary and isinstance(first, SummarizedLaw):
        return _comparisons.SummaryMidpoint()
    if isinstance(first, LocalLaw):
        return _comparisons.PatchMidpoint(origin=float(first.means.mean()))
    raise ValueError(
        "metric='midpoint' compares LocalDynamicTexture models. For models of whole frames, use "
        "metric='kl' or metric='martin'."
    )


_METRICS: dict[str, Callable[..., Comparison]] = {
    "kl": _kl,
    "martin": _martin,
    "midpoint": _midpoint,
}
