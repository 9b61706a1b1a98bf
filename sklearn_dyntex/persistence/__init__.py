"""Model files, in one versioned format without pickle."""

from sklearn_dyntex.persistence._models import load_model, save_model

__all__ = ["load_model", "save_model"]
