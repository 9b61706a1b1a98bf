"""The record that pickles of a `CameraStabilizer` name by this path, up to format version 2."""

from typing import NamedTuple

from sklearn_dyntex._statespace.linalg import Array


class Still(NamedTuple):
    """A reference image. The stabilizer turns it into a ``Reference`` when it is unpickled."""

    means: list[Array]
    variances: list[Array]
