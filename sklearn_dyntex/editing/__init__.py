"""Change a texture's speed, intensity and spatial scales, in a model or while it plays."""

from sklearn_dyntex.editing._edit import edit
from sklearn_dyntex.editing._live import LiveStream

__all__ = ["LiveStream", "edit"]
