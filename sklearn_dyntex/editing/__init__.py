"""Change a texture's speed, intensity, spatial scales and moving part."""

from sklearn_dyntex.editing._edit import edit
from sklearn_dyntex.editing._live import LiveStream

__all__ = ["LiveStream", "edit"]
