"""From a sequence of clips to a model of each, and to the distances between them."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from joblib import Memory
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, check_memory

from sklearn_dyntex._checks import check_int
from sklearn_dyntex._estimator import Estimator, Stored
from sklearn_dyntex._files import MAX_BYTES, PathLike
from sklearn_dyntex._frames import Clip, drain
from sklearn_dyntex._parallel import parallel_map
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._steps import steps_of
from sklearn_dyntex.io import read_video
from sklearn_dyntex.metrics import pairwise_distances
from sklearn_dyntex.metrics._distances import check_alike
from sklearn_dyntex.models import LocalDynamicTexture
from sklearn_dyntex.models._law import Kind, LocalLaw, has_law, law_of

Metric = str | Callable[..., float]
Clips = Iterable[Clip | PathLike]
Options = dict[str, Any]
Cache: TypeAlias = str | Memory | None
# Arrays whose last axis is this long are colour frames, not pictures that narrow.
_CHANNELS = (1, 3, 4)
# Pixel scales differ by 255 or 257. One scale's clips rarely differ by this much.
_OTHER_UNITS = 30

_FITTING = """n_jobs : int, optional
        The number of joblib workers. Each reads its own files.
    read_params : dict, optional
        Options of ``io.read_video`` for clips given as paths, such as ``{"size": 128}``.
    memory : str or joblib.Memory, optional
        Where to cache the clips' models, so that a search fits each only once."""
_SHARED = f"""estimator : estimator, optional
        The model to fit to each clip, or a pipeline that ends in one. By default,
        ``LocalDynamicTexture()``.
    metric : {{"kl", "martin"}} or callable, default="kl"
        The distance between models. "kl" is symmetrised.
    metric_params : dict, optional
        Options of the metric, such as ``{{"horizon": 10}}``.
    {_FITTING}"""
# Symmetrising a matrix of distances, and making a kernel or a graph of it, holds this many at once.
_COPIES = 4


def with_shared_parameters(cls: type[Kind]) -> type[Kind]:
    """Fill the parameters that these estimators share into a docstring."""
    # Python strips a docstring's indentation only from 3.13 on.
    shared, fitting = (part.replace("\n    ", "\n") for part in (_SHARED, _FITTING))
    text = inspect.cleandoc(cls.__doc__ or "")
    cls.__doc__ = text.replace("{shared}", shared).replace("{fitting}", fitting)
    return cls


def check_room(n_rows: int, n_columns: int) -> None:
    """Refuse a matrix of distances that this machine's memory cannot hold."""
    known = hasattr(os, "sysconf")
    room = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if known else 4 * MAX_BYTES
    if (needed := _COPIES * 8 * n_rows * n_columns) > room:
        raise ValueError(
            f"The distances of {n_rows:,} by {n_columns:,} clips would take {needed:,} bytes, and "
            f"this machine has {room:,}. Use TextureFeatures, followed by any estimator."
        )


class Examples(NamedTuple):
    """The law of an estimator of clips: the distances among its training clips, and any labels."""

    distances: Callable[[], Array]
    labels: Array | None


class ClipFitter(Estimator):
    """Fits a model to each clip."""

    estimator: BaseEstimator | None
    n_jobs: int | None
    read_params: Options | None
    memory: Cache

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.string = False, True
        return tags

    def _default_model(self) -> BaseEstimator:
        return LocalDynamicTexture()

    def _fit_models(self, clips: list[Clip | str]) -> list[BaseEstimator]:
        template = self._default_model() if self.estimator is None else self.estimator
        fit, options = check_memory(self.memory).cache(_fit_clip), self.read_params or {}
        jobs = ((fit, clone(template), clip, index, options) for index, clip in enumerate(clips))
        return parallel_map(_fit_named, jobs, self.n_jobs)

    def _patch_models(
        self, X: Clips, y: object = None, known: Sequence[BaseEstimator] = ()
    ) -> tuple[list[BaseEstimator], list[LocalLaw]]:
        """Fit a patch model to each clip, and check that all are like those that are `known`."""
        needs = f"{type(self).__name__} needs a LocalDynamicTexture, or a pipeline that ends in one"
        if self.estimator is not None and not has_law(steps_of(self.estimator)[-1], LocalLaw):
            raise TypeError(f"{needs}; got {type(self.estimator).__name__}.")
        models = self._fit_models(_new_clips(X, known[0]) if known else training_clips(X, y))
        laws = [law_of(steps_of(model)[-1], LocalLaw, needs) for model in (*known, *models)]
        check_alike(list(laws))
        if known:
            _warn_of_other_units(models, known)
        return models, laws[len(known) :]


class ClipEstimator(ClipFitter):
    """Keeps a model of each training clip, never the clip, and compares by distances."""

    metric: Metric
    metric_params: Options | None
    models_: Annotated[list[BaseEstimator], Stored("k")]

    def _law(self) -> Examples:
        return Examples(partial(self._between, self.models_), getattr(self, "labels_", None))

    def _between(
        self, models: list[BaseEstimator], others: list[BaseEstimator] | None = None
    ) -> Array:
        options = self.metric_params or {}
        distances = pairwise_distances(models, others, self.metric, self.n_jobs, **options)
        if not (np.isfinite(distances).all() and distances.min() >= 0):
            raise ValueError("metric gave a negative or non-finite distance. Mend the callable.")
        return distances

    def _fit_distances(self, clips: list[Clip | str]) -> Array:
        """Learn the training clips' models, and return the distances among them."""
        check_room(len(clips), len(clips))
        models = self._fit_models(clips)
        distances = self._between(models)
        self.models_ = models
        return distances

    def _distances(self, X: Clips) -> Array:
        """Return the distance from each clip of `X` to each training clip."""
        check_is_fitted(self)
        clips = _new_clips(X, self.models_[0])
        check_room(len(clips), len(self.models_))
        models = self._fit_models(clips)
        _warn_of_other_units(models, self.models_)
        return self._between(models, self.models_)


def _new_clips(X: Clips, known: BaseEstimator) -> list[Clip | str]:
    return as_clips(X, len(getattr(steps_of(known)[0], "frame_shape_", ())) <= 1)


def _warn_of_other_units(models: list[BaseEstimator], known: Sequence[BaseEstimator]) -> None:
    """Warn of clips far brighter or darker than any training clip, as 0..1 is beside 0..255."""

    def level(estimator: BaseEstimator) -> float:
        model = steps_of(estimator)[-1]
        if getattr(model, "normalize", False):
            return 0.0
        return float(np.abs(getattr(model, "means_", getattr(model, "mean_", 0))).mean())

    usual = [level(model) for model in known]
    for index, found in enumerate(map(level, models)):
        if (
            found
            and max(usual)
            and not min(usual) / _OTHER_UNITS < found < max(usual) * _OTHER_UNITS
        ):
            warnings.warn(
                f"Clip {index} has a mean level of {found:.3g}, but the training clips have "
                f"{min(usual):.3g} to {max(usual):.3g}. Put all clips on one scale of values.",
                stacklevel=4,
            )
            return


def as_clips(X: Any, flat_frames: bool | None = None) -> list[Clip | str]:
    """Check that `X` is a sequence of clips, and not one clip.

    `flat_frames` says whether clips are known to be tables. Unknown, only a list of them is.
    """
    single = isinstance(X, str | os.PathLike)
    if hasattr(X, "columns") and X.shape[1] == 1:
        X = X.iloc[:, 0]
    if not single and getattr(X, "ndim", 1) in (2, 3):
        single = X.ndim == 2 or not flat_frames
    clips = [] if single else [_resolve(clip) for clip in X]
    if clips and not any(isinstance(clip, str) for clip in clips):
        # The shape of each item's first element: a frame, if the items are clips.
        shapes = [
            np.shape(np.asarray(clip[:1]))[1:] if hasattr(clip, "__len__") else () for clip in clips
        ]
        colour = all(len(shape) == 2 and shape[1] in _CHANNELS for shape in shapes)
        single = colour or max(map(len, shapes)) < (2 if flat_frames is False else 1)
    if single:
        raise ValueError(
            "X looks like one clip, but a sequence of clips is expected: arrays or file paths. "
            "Put it in a list, as [clip]; for a folder, use datasets.load_clips."
        )
    if not clips:
        raise ValueError("X holds no clips. Pass a sequence of arrays or file paths.")
    return clips


def training_clips(X: Any, y: Any) -> list[Clip | str]:
    """Check clips to fit. A label for each shows that a stack of tables is not one grey clip."""
    return as_clips(X, (y is not None and hasattr(X, "shape") and len(X) == len(y)) or None)


def _resolve(clip: Any) -> Any:
    if isinstance(clip, Iterator):
        return drain(clip)
    if not isinstance(clip, str | os.PathLike):
        return clip
    # A worker may have another working directory. What is no file keeps its name, for the error.
    return os.path.abspath(clip) if os.path.exists(clip) else os.fspath(clip)


def _fit_named(
    fit: Callable[..., BaseEstimator],
    model: BaseEstimator,
    clip: Clip | str,
    index: int,
    options: Options,
) -> BaseEstimator:
    try:
        return fit(model, clip, options, _version(Path(clip)) if isinstance(clip, str) else None)
    except (ValueError, OSError) as error:
        name = f"Clip {index}" + (
            f" ({clip})" if isinstance(clip, str) and clip not in str(error) else ""
        )
        raise (type(error) if isinstance(error, OSError) else ValueError)(
            f"{name}: {error}"
        ) from error


def _version(path: Path) -> list[tuple[str, int, int]]:
    """Describe a file or folder, so that the cache notices when it changes."""
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    return [(f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in files if f.exists()]


def _fit_clip(
    model: BaseEstimator, clip: Clip | str, options: Options, version: object
) -> BaseEstimator:
    return model.fit(read_video(clip, **options) if isinstance(clip, str) else clip)


def check_clusters(n_clusters: int, n_clips: int) -> None:
    """Require a clip for every cluster."""
    check_int("n_clusters", n_clusters)
    if n_clusters > n_clips:
        raise ValueError(f"n_clusters={n_clusters} exceeds the {n_clips} clips. Lower n_clusters.")
