"""Find the model inside whatever estimator a display is given."""

from types import UnionType

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._steps import steps_of
from sklearn_dyntex.models._law import has_law


def unwrap(
    estimator: BaseEstimator, kind: type | UnionType, needs: str, *, fitted: bool = True
) -> tuple[list[BaseEstimator], BaseEstimator]:
    """Return the steps before the model, and the model.

    Unless the model's law is of this `kind`, raise a TypeError that opens with the text `needs`.
    """
    *transformers, model = steps_of(estimator)
    if not has_law(model, kind):
        raise TypeError(f"{needs}; got {type(model).__name__}.")
    if fitted:
        check_is_fitted(model)
    return transformers, model
