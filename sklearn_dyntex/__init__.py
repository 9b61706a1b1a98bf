"""scikit-learn estimators for dynamic textures."""

__version__ = "0.1.0"
