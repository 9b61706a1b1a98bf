"""Estimators whose sample is a whole clip."""

from ._classifier import DynamicTextureClassifier
from ._clustering import DynamicTextureClustering
from ._distances import TextureDistances

__all__ = ["DynamicTextureClassifier", "DynamicTextureClustering", "TextureDistances"]
