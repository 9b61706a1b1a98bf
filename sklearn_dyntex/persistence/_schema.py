"""What a model file holds for each estimator. Changing this table changes the format.

A string is the shape of an array, in letters that must agree within one estimator. A type is a
plain value, and ``list`` a list of fitted estimators.
"""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sklearn_dyntex import models, preprocessing

_FRAMES = {"n_features_in_": int, "frame_shape_": tuple, "feature_names_in_": "p"}
_TYPED = {**_FRAMES, "_frame_dtype": str}
_GAUSSIAN = {
    **_TYPED,
    "n_components_": int,
    "n_samples_seen_": int,
    "mean_": "p",
    "components_": "np",
    "transition_matrix_": "mm",
    "transition_covariance_": "mm",
    "noise_variance_": float,
    "states_": "tn",
    "singular_values_": "n",
    "explained_variance_ratio_": "n",
    "cv_results_": dict,
    "_starts": "t",
    "_energy": float,
    "_sensor_variance": float,
}
_TRANSFORMER = {**_TYPED, "output_shape_": tuple}
_SCALER = {
    "n_features_in_": int,
    "feature_names_in_": "p",
    "n_samples_seen_": object,
    "scale_": "p",
}

SCHEMA: dict[str, dict[str, Any]] = {
    "LinearDynamicTexture": {
        **_GAUSSIAN,
        "_summary": tuple,
        "_spare": "sp",
        "_last_id": object,
    },
    "DMDTexture": _GAUSSIAN,
    "DMDcTexture": {
        **_GAUSSIAN,
        "control_matrix_": "nu",
        "control_offset_": "n",
        "_control_covariance": "uu",
    },
    "ClosedLoopLDS": {
        **_GAUSSIAN,
        "n_past_": int,
        "n_future_": int,
        "clip_length_": int,
        "coefficients_": "nw",
        "fitting_error_": float,
        "n_iter_": int,
    },
    "PiecewiseLDS": {
        **_TYPED,
        "estimators_": list,
        "labels_": "t",
        "change_points_": "j",
        "switch_matrix_": "kk",
        "n_regimes_": int,
        "min_length_": int,
        "n_iter_": int,
        "_starts": "t",
    },
    "LocalDynamicTexture": {
        **_FRAMES,
        "patch_shape_": tuple,
        "grid_": tuple,
        "means_": "gn",
        "transition_matrices_": "gmm",
        "transition_covariances_": "gmm",
    },
    "TextureDistances": {"models_": list},
    "DynamicTextureClassifier": {
        "models_": list,
        "classes_": "c",
        "_targets": "k",
        "_weights": "lc",
        "_scale": float,
    },
    "DynamicTextureClustering": {"models_": list, "labels_": "k", "medoid_indices_": "c"},
    "FrameFlattener": _TRANSFORMER,
    "FrameResizer": _TRANSFORMER,
    "ColorConverter": _TRANSFORMER,
    "Pipeline": {},
    "StandardScaler": {**_SCALER, "mean_": "p", "var_": "p"},
    "MinMaxScaler": {
        **_SCALER,
        "min_": "p",
        "data_min_": "p",
        "data_max_": "p",
        "data_range_": "p",
    },
}

# Attributes that a fitted estimator may lack, and ones that may be None.
OPTIONAL = {"feature_names_in_", "cv_results_", "_summary", "_spare", "_last_id", "_scale"}
NULLABLE = {"_energy", "_control_covariance", "_weights", "scale_", "var_"}

CLASSES: dict[str, type] = {}


def register(*classes: type) -> None:
    """Make classes named in `SCHEMA` loadable. Layers above this one call it for their own."""
    CLASSES.update((cls.__name__, cls) for cls in classes)


register(*(getattr(module, name) for module in (models, preprocessing) for name in module.__all__))
register(Pipeline, StandardScaler, MinMaxScaler)
