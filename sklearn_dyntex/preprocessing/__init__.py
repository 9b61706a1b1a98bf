"""Steps that go before a model in a pipeline, and carry its frames back."""

from sklearn_dyntex.preprocessing._camera import CameraStabilizer
from sklearn_dyntex.preprocessing._detail import DetailRestorer
from sklearn_dyntex.preprocessing._embedder import FrameEmbedder
from sklearn_dyntex.preprocessing._frames import ColorConverter, FrameFlattener, FrameResizer

__all__ = [
    "CameraStabilizer",
    "ColorConverter",
    "DetailRestorer",
    "FrameEmbedder",
    "FrameFlattener",
    "FrameResizer",
]
