"""Clips to learn from: generated, downloaded, or listed from a folder."""

from sklearn_dyntex.datasets._lds import make_lds

__all__ = ["make_lds"]
