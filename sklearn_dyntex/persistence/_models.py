"""Estimators to and from the tree of a model file."""

import math
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._archive import Damaged, read_archive, write_archive
from sklearn_dyntex._checks import check_positive
from sklearn_dyntex._files import PathLike
from sklearn_dyntex._statespace.incremental import Summary
from sklearn_dyntex.persistence._schema import CLASSES, NULLABLE, OPTIONAL, SCHEMA


def save_model(model: Any, path: PathLike, *, fps: float | None = None) -> None:
    """Write a fitted estimator of this package, or a pipeline of them, to a file.

    The file replaces `path` only once it is whole. Pipelines may also hold ``StandardScaler`` and
    ``MinMaxScaler``. A ``memory`` and a ``random_state`` that is not an integer are saved as None.
    `fps` is a frame rate to keep with the model, which the command gives to what it synthesizes.

    Examples
    --------
    >>> import tempfile
    >>> from sklearn_dyntex import LinearDynamicTexture
    >>> from sklearn_dyntex.datasets import make_lds
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(LinearDynamicTexture(4).fit(make_lds()), f"{folder}/lds.dyntex")
    ...     load_model(f"{folder}/lds.dyntex")
    LinearDynamicTexture(n_components=4)
    """
    tree = _encode_estimator(model)
    check_is_fitted(model)
    if fps is not None:
        check_positive("fps", fps)
    write_archive(path, "model", {"estimator": tree, "fps": fps and float(fps)})


def load_model(path: PathLike) -> Any:
    """Read the estimator that `save_model` wrote. No code in the file can run.

    A truncated, foreign, newer or inconsistent file raises ``ValueError``.
    """
    return load_with_fps(path)[0]


def load_with_fps(path: PathLike) -> tuple[Any, float | None]:
    """Read a model file's estimator and frame rate."""
    return read_archive(path, "model", _decode_content)


def _encode_estimator(model: Any) -> dict[str, Any]:
    if type(model) not in CLASSES.values():
        raise TypeError(
            f"Cannot save a {type(model).__name__}. A model file holds {', '.join(CLASSES)}; "
            "of a search, save best_estimator_."
        )
    params = model.get_params(deep=False)
    # A cache belongs to one machine, and a file must not point its reader at pickles.
    params.pop("memory", None)
    if not isinstance(params.get("random_state"), int | np.integer):
        params.pop("random_state", None)
    fitted = {
        name: vars(model)[name] for name in SCHEMA[type(model).__name__] if name in vars(model)
    }
    return {
        "class": type(model).__name__,
        "params": {name: _encode(value) for name, value in params.items()},
        "fitted": {name: _encode(value) for name, value in fitted.items()},
    }


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufUS":
        return value
    if isinstance(value, np.ndarray) and value.dtype == object:
        return {"objects": _encode(value.tolist())}
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value))}
    if isinstance(value, dict):
        return {"dict": _encode([list(item) for item in value.items()])}
    if isinstance(value, BaseEstimator):
        return _encode_estimator(value)
    raise TypeError(
        f"Cannot save {value!r:.80} without pickle. Use a named metric, and plain numbers and "
        "strings for parameters and labels."
    )


def _decode(tree: Any) -> Any:
    match tree:
        case list():
            return [_decode(item) for item in tree]
        case {"objects": items}:
            return np.array(_decode(items), dtype=object)
        case {"tuple": items}:
            return tuple(_decode(items))
        case {"dict": items}:
            return dict(_decode(items))
        case dict():
            return _decode_estimator(tree)
    return tree


def _decode_content(content: dict[str, Any]) -> tuple[Any, float | None]:
    model = _decode_estimator(content["estimator"])
    check_is_fitted(model)
    return model, content["fps"] and float(content["fps"])


def _decode_estimator(tree: dict[str, Any]) -> Any:
    if tree["class"] not in CLASSES:
        raise Damaged(f"it names the unknown estimator {tree['class']!r:.80}")
    cls = CLASSES[tree["class"]]
    params, fitted = (
        {k: _decode(v) for k, v in tree[part].items()} for part in ("params", "fitted")
    )
    params.pop("memory", None)
    model = cls(**params)
    if fitted:
        _check_values(fitted, _check_shapes(cls, fitted))
        if "_summary" in fitted:
            fitted["_summary"] = Summary(*fitted["_summary"])
        vars(model).update(fitted)
    if hasattr(model, "_check_params"):
        model._check_params()
    return model


def _check_shapes(cls: type, fitted: dict[str, Any]) -> dict[str, int]:
    """Check each attribute's type and shape, and return the size behind each letter."""
    schema, sizes = SCHEMA[cls.__name__], dict[str, int]()
    if odd := (set(schema) - OPTIONAL - set(fitted)) | (set(fitted) - set(schema)):
        raise Damaged(f"{cls.__name__} has missing or unknown attributes {sorted(odd)}")
    for name, value in fitted.items():
        spec = schema[name]
        if value is None and (name in NULLABLE or cls is StandardScaler):
            continue
        if not isinstance(spec, str):
            if not isinstance(value, int | float if spec is float else spec):
                raise Damaged(f"{name} is not of type {spec.__name__}")
        elif (
            not isinstance(value, np.ndarray)
            or value.ndim != len(spec)
            or any(
                sizes.setdefault(letter, size) != size
                for letter, size in zip(spec, value.shape, strict=True)
            )
        ):
            raise Damaged(f"{name} has shape {np.shape(value)}, which does not fit the rest")
        numbers = np.asarray(value if isinstance(value, np.ndarray | float) else 0)
        if numbers.dtype.kind == "f" and not np.isfinite(numbers).all():
            raise Damaged(f"{name} is not finite")
    return sizes


def _check_values(fitted: dict[str, Any], sizes: dict[str, int]) -> None:
    """Check that the plain values declare the sizes that the arrays have."""
    members = fitted.get("models_", fitted.get("estimators_"))
    declared = [
        ("p", fitted.get("n_features_in_")),
        ("n", fitted.get("n_components_")),
        ("k", fitted.get("n_regimes_")),
        ("k", members and len(members)),
        ("l", members and len(members) + 1),
    ]
    for letter, name in (("p", "frame_shape_"), ("n", "patch_shape_"), ("g", "grid_")):
        if name in fitted:
            if not all(isinstance(side, int) and side > 0 for side in fitted[name]):
                raise Damaged(f"{name} is {fitted[name]}")
            declared.append((letter, math.prod(fitted[name])))
    for letter, size in declared:
        if size is not None and sizes.setdefault(letter, size) != size:
            raise Damaged(f"it declares a size of {size} where its contents have {sizes[letter]}")
    if "m" in sizes and (sizes["m"] % sizes["n"] or not sizes["m"] or sizes.get("t") == 0):
        raise Damaged("its dynamics do not fit its states")
    labels = fitted.get("labels_", fitted.get("_targets"))
    if labels is not None and not 0 <= labels.min() <= labels.max() < sizes.get("c", sizes["k"]):
        raise Damaged("its labels are out of range")
    if (
        fitted.get("noise_variance_", 1) <= 0
        or np.dtype(fitted.get("_frame_dtype")).kind not in "biuf"
    ):
        raise Damaged("its noise or its pixel type is impossible")
    for member in members or ():
        check_is_fitted(member)
        if "estimators_" in fitted and member.frame_shape_ != fitted["frame_shape_"]:
            raise Damaged("its regimes differ in frame shape")
