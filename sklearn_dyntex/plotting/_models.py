"""Find the model inside whatever estimator a display is given."""

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._steps import steps_of


def unwrap(
    estimator: BaseEstimator, method: str, needs: str, *, fitted: bool = True
) -> tuple[list[BaseEstimator], BaseEstimator]:
    """Return the steps before the model, and the model. It `needs` this method or property."""
    *transformers, model = steps_of(estimator)
    if not hasattr(type(model), method):
        raise TypeError(f"{needs}; got {type(model).__name__}.")
    if fitted:
        check_is_fitted(model)
    return transformers, model
