"""Change a texture's speed, intensity and spatial scales, in a model or while it plays."""

from ._edit import edit
from ._live import LiveStream

__all__ = ["LiveStream", "edit"]
