"""Make full frames out of a source clip's own detail, after small pictures that guide them.

Each part of a frame comes from the same place in the source, but from its own *moment*, which is
the index of a source frame. For each guide:

1. `matching` picks, for each cell of a grid, the moment that fits the guide around it.
2. `seams` moves the borders between moments to where those moments look alike.
3. `player` fades from the last frame's choice to this one, no faster than the source moves.
4. `blending` feathers the seams, and mixes the source's pixels.

Only the last step works at full size. `tiling` cuts frames into the cells that it needs.
"""

from sklearn_dyntex._pictures.patchwork.matching import REACH

__all__ = ["REACH"]
