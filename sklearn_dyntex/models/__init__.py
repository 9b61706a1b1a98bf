"""Estimators whose sample is a frame."""

from ._closed_loop import ClosedLoopLDS
from ._dmd import DMDcTexture, DMDTexture
from ._linear import LinearDynamicTexture
from ._local import LocalDynamicTexture
from ._piecewise import PiecewiseLDS

__all__ = [
    "ClosedLoopLDS",
    "DMDTexture",
    "DMDcTexture",
    "LinearDynamicTexture",
    "LocalDynamicTexture",
    "PiecewiseLDS",
]
