"""Clips to learn from: generated, downloaded, or listed from a folder."""

from sklearn_dyntex.datasets._fetch import fetch_texture
from sklearn_dyntex.datasets._fire import make_fire
from sklearn_dyntex.datasets._folders import load_clips
from sklearn_dyntex.datasets._lds import make_lds
from sklearn_dyntex.datasets._smoke import make_smoke
from sklearn_dyntex.datasets._water import make_water

__all__ = ["fetch_texture", "load_clips", "make_fire", "make_lds", "make_smoke", "make_water"]
