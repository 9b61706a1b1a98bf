"""Estimators whose sample is a whole clip."""

from sklearn_dyntex.persistence._schema import register
from sklearn_dyntex.recognition._classifier import DynamicTextureClassifier
from sklearn_dyntex.recognition._clustering import DynamicTextureClustering
from sklearn_dyntex.recognition._distances import TextureDistances

register(DynamicTextureClassifier, DynamicTextureClustering, TextureDistances)

__all__ = ["DynamicTextureClassifier", "DynamicTextureClustering", "TextureDistances"]
