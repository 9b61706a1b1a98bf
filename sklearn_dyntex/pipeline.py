"""Synthesis through a pipeline, which scikit-learn has no method for."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._statespace.linalg import Array

__all__ = ["sample"]


def sample(fitted_pipeline_or_search: Any, n_samples: int, **options: Any) -> Array:
    """Sample the last step of a pipeline, and carry the frames back through the other steps.

    Parameters
    ----------
    fitted_pipeline_or_search : estimator
        A pipeline that ends in a texture model, a refitted search over one, or the model alone.
    n_samples : int
        The number of frames.
    **options
        Passed to the model's ``sample``, such as ``random_state``.

    Returns
    -------
    frames : ndarray
        In the space of the pipeline's input.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_dyntex import LinearDynamicTexture
    >>> from sklearn_dyntex.datasets import make_lds
    >>> from sklearn_dyntex.preprocessing import FrameResizer
    >>> fitted = make_pipeline(FrameResizer(8), LinearDynamicTexture(4)).fit(make_lds())
    >>> sample(fitted, 10, random_state=0).shape
    (10, 32, 32)
    """
    transformers, model = _invertible(fitted_pipeline_or_search, "sample")
    return _invert(transformers, model.sample(n_samples, **options))


def _apply(estimator: Any, method: str, X: Any, **options: Any) -> Array:
    """Return the frames that a method of the last step makes of `X`, in the space of `X`."""
    transformers, model = _invertible(estimator, method)
    for step in transformers:
        X = step.transform(X)
    return _invert(transformers, getattr(model, method)(X, **options))


def _invertible(estimator: Any, action: str) -> tuple[list[Any], Any]:
    *transformers, model = _steps(estimator)
    for step, method in [(model, action), *((step, "inverse_transform") for step in transformers)]:
        if not hasattr(step, method):
            raise TypeError(
                f"{type(step).__name__} has no {method}. The pipeline must end in a texture model "
                f"that can {action}, after steps that can be inverted."
            )
    return transformers, model


def _invert(transformers: list[Any], frames: Array) -> Array:
    for step in reversed(transformers):
        frames = step.inverse_transform(frames)
    return frames


def _steps(estimator: Any) -> list[Any]:
    """Unwrap searches and nested pipelines into the estimators that a clip passes through."""
    if hasattr(estimator, "refit"):
        check_is_fitted(estimator)
        if not hasattr(estimator, "best_estimator_"):
            raise ValueError("The search kept no model. Fit it with refit=True.")
        return _steps(estimator.best_estimator_)
    if isinstance(estimator, Pipeline):
        active = [step for _, step in estimator.steps if step not in (None, "passthrough")]
        return [inner for step in active for inner in _steps(step)]
    return [estimator]
