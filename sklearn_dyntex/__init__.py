"""scikit-learn estimators for dynamic textures: video of fire, water, smoke, foliage or traffic."""

from sklearn_dyntex import (
    compression,
    datasets,
    editing,
    io,
    metrics,
    persistence,
    pipeline,
    plotting,
    preprocessing,
)
from sklearn_dyntex.models import (
    ClosedLoopLDS,
    DMDcTexture,
    DMDTexture,
    LinearDynamicTexture,
    LocalDynamicTexture,
    PiecewiseLDS,
)
from sklearn_dyntex.recognition import (
    DynamicTextureClassifier,
    DynamicTextureClustering,
    TextureDistances,
)

__version__ = "0.1.0"

__all__ = [
    "ClosedLoopLDS",
    "DMDTexture",
    "DMDcTexture",
    "DynamicTextureClassifier",
    "DynamicTextureClustering",
    "LinearDynamicTexture",
    "LocalDynamicTexture",
    "PiecewiseLDS",
    "TextureDistances",
    "compression",
    "datasets",
    "editing",
    "io",
    "metrics",
    "persistence",
    "pipeline",
    "plotting",
    "preprocessing",
]
