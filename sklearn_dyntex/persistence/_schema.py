"""Which estimators a model file may hold, and whether one is as its class declares."""

import math
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.utils.validation import check_is_fitted

import sklearn_dyntex
from sklearn_dyntex import preprocessing
from sklearn_dyntex._archive import Damaged
from sklearn_dyntex._checks import is_int
from sklearn_dyntex._estimator import Estimator, Stored, stored_attributes
from sklearn_dyntex._statespace.linalg import Array


class _Scaler:
    n_features_in_: Annotated[int, Stored("p")]
    feature_names_in_: Annotated[Array, Stored("p", optional=True)]
    n_samples_seen_: Annotated[object, Stored()]


class _Standard(_Scaler):
    scale_: Annotated[Array | None, Stored("p")]
    mean_: Annotated[Array | None, Stored("p")]
    var_: Annotated[Array | None, Stored("p")]


class _MinMax(_Scaler):
    scale_: Annotated[Array, Stored("p")]
    min_: Annotated[Array, Stored("p")]
    data_min_: Annotated[Array, Stored("p")]
    data_max_: Annotated[Array, Stored("p")]
    data_range_: Annotated[Array, Stored("p")]


# scikit-learn's classes cannot declare what they store, so these do it for them.
_FOREIGN = {Pipeline: object, StandardScaler: _Standard, MinMaxScaler: _MinMax}


def storable_classes() -> dict[str, type[BaseEstimator]]:
    """Return every public estimator of this package, and scikit-learn's few, by name."""
    public = [
        getattr(module, name)
        for module in (sklearn_dyntex, preprocessing)
        for name in module.__all__
    ]
    ours = [cls for cls in public if isinstance(cls, type) and issubclass(cls, Estimator)]
    return {cls.__name__: cls for cls in (*ours, *_FOREIGN)}


def declared(cls: type) -> dict[str, tuple[Any, Stored]]:
    """Return the type and the mark of each attribute that a storable class stores."""
    return stored_attributes(_FOREIGN.get(cls, cls))


def check_attributes(model: BaseEstimator, names: set[str]) -> None:
    """Check the type and the sizes of each of these attributes, and that none is missing."""
    schema, sizes = declared(type(model)), dict[str, int]()
    needed = {name for name, (_, mark) in schema.items() if not mark.optional}
    if odd := (needed - set(vars(model))) | (names - set(schema)):
        raise Damaged(f"{type(model).__name__} has missing or unknown attributes {sorted(odd)}")
    for name in (name for name in schema if name in vars(model)):
        (hint, mark), value = schema[name], vars(model)[name]
        options = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
        kinds = [np.ndarray if k == Array else get_origin(k) or k for k in options]
        if hasattr(hint, "_fields") and isinstance(value, tuple):
            vars(model)[name] = hint(*value)
        elif not isinstance(value, (*kinds, int if float in kinds else kinds[0])):
            raise Damaged(f"{name} is not of type {kinds[0].__name__}")
        if (
            isinstance(value, np.ndarray | float)
            and np.asarray(value).dtype.kind == "f"
            and not np.isfinite(value).all()
        ):
            raise Damaged(f"{name} is not finite")
        if mark.sizes and value is not None:
            found = _sizes(value)
            if found != tuple(map(sizes.setdefault, mark.sizes, found)) or len(found) != len(
                mark.sizes
            ):
                raise Damaged(f"{name} declares a size of {found}, which does not fit the rest")


def _sizes(value: Array | list[BaseEstimator] | tuple[int, ...] | int) -> tuple[int, ...]:
    if isinstance(value, list):
        for member in value:
            check_is_fitted(member)
        return (len(value),)
    if isinstance(value, tuple):
        return (math.prod(value),) if all(is_int(side) and side > 0 for side in value) else ()
    return value.shape if isinstance(value, np.ndarray) else (value,)
