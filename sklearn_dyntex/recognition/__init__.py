"""Estimators whose sample is a whole clip."""

from sklearn_dyntex.recognition._classifier import DynamicTextureClassifier
from sklearn_dyntex.recognition._clustering import DynamicTextureClustering
from sklearn_dyntex.recognition._distances import TextureDistances
from sklearn_dyntex.recognition._features import TextureFeatures
from sklearn_dyntex.recognition._mixture import DynamicTextureMixture

__all__ = [
    "DynamicTextureClassifier",
    "DynamicTextureClustering",
    "DynamicTextureMixture",
    "TextureDistances",
    "TextureFeatures",
]
