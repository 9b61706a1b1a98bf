"""Find the model inside whatever estimator a display is given."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex.pipeline import _steps


def unwrap(estimator: Any, kind: Any, needs: str, *, fitted: bool = True) -> tuple[list[Any], Any]:
    """Return the steps before the model, and the model. `needs` says what `kind` stands for."""
    *transformers, model = _steps(estimator)
    if not isinstance(model, kind):
        raise TypeError(f"{needs}; got {type(model).__name__}.")
    if fitted:
        check_is_fitted(model)
    return transformers, model
