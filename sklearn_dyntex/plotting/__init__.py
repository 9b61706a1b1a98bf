"""Figures of what a model has learned, inline playback, and the live editor.

All but `play` need matplotlib, the ``plot`` extra, which is imported at first use.
"""

from sklearn_dyntex.plotting._components import ComponentDisplay
from sklearn_dyntex.plotting._distances import DistanceDisplay
from sklearn_dyntex.plotting._editor import TextureEditor
from sklearn_dyntex.plotting._order import OrderDisplay
from sklearn_dyntex.plotting._play import play
from sklearn_dyntex.plotting._poles import PoleDisplay
from sklearn_dyntex.plotting._regimes import RegimeDisplay
from sklearn_dyntex.plotting._regions import RegionDisplay
from sklearn_dyntex.plotting._synthesis import SynthesisDisplay

__all__ = [
    "ComponentDisplay",
    "DistanceDisplay",
    "OrderDisplay",
    "PoleDisplay",
    "RegimeDisplay",
    "RegionDisplay",
    "SynthesisDisplay",
    "TextureEditor",
    "play",
]
