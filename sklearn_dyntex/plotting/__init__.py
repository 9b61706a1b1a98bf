"""Figures of what a model has learned, inline playback, and the live editor.

All but `play` need matplotlib, the ``plot`` extra, which is imported at first use.
"""

from ._components import ComponentDisplay
from ._distances import DistanceDisplay
from ._editor import TextureEditor
from ._order import OrderDisplay
from ._play import play
from ._poles import PoleDisplay
from ._regimes import RegimeDisplay
from ._synthesis import SynthesisDisplay

__all__ = [
    "ComponentDisplay",
    "DistanceDisplay",
    "OrderDisplay",
    "PoleDisplay",
    "RegimeDisplay",
    "SynthesisDisplay",
    "TextureEditor",
    "play",
]
