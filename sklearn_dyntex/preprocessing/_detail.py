"""Give a model small frames, and give its frames the source's detail."""

import copy
import math
from collections.abc import Iterable, Iterator
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._archive import Damaged
from sklearn_dyntex._cinemagraph import StillKeeper
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._frames import Clip, training_frames
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels import patchwork
from sklearn_dyntex._statespace.pixels.patchwork import Tempo
from sklearn_dyntex._statespace.pixels.tiles import store
from sklearn_dyntex.preprocessing._frames import FrameTransformer


class DetailRestorer(FrameTransformer, StillKeeper):
    """Let a model work on small frames, and turn its frames into sharp ones.

    `transform` shrinks frames to at most 64 pixels a side. `inverse_transform` takes each part of
    a full frame from the same place in the training clip, at the moment that best matches the
    small frames around there and around then. Parts come from different moments, so frames are new.

    Attributes
    ----------
    frame_shape_, output_shape_ : tuple of int
        The shape of a frame before and after.

    Notes
    -----
    It keeps the training clip, so its file is as large. Put it last among the steps that keep
    pictures as pictures. :func:`~sklearn_dyntex.editing.edit` on the pipeline changes the speed and
    the intensity of the detail too.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_dyntex import LinearDynamicTexture, pipeline
    >>> from sklearn_dyntex.datasets import make_fire
    >>> clip = make_fire(30, (48, 64), random_state=0)
    >>> fitted = make_pipeline(DetailRestorer(), LinearDynamicTexture(10)).fit(clip)
    >>> fitted[-1].frame_shape_, pipeline.sample(fitted, 20).shape
    ((24, 32, 3), (20, 48, 64, 3))
    """

    _tiles: Annotated[Array, Stored("tvwssc")]
    _guides: Annotated[Array, Stored("tyxc")]
    _pace: Annotated[float, Stored()]
    _gain: Annotated[float, Stored()]

    def fit(self, X: Clip, y: object = None) -> Self:
        """Keep the clip `X`, as the source of detail."""
        frames = training_frames(self._forget(), X)
        if len(frames.shape) not in (2, 3):
            raise ValueError(
                f"DetailRestorer needs frames with a height and a width, but got shape "
                f"{frames.shape}. Put it before any step that flattens."
            )
        self._keep_still(frames.rows)
        self._tiles = _tiled(frames.rows, frames.shape)
        self._guides, self._pace, self._gain = patchwork.guides_of(self._tiles), 1.0, 1.0
        self.output_shape_ = (*self._guides.shape[1:3], *frames.shape[2:])
        self._frame_dtype, self.frame_shape_ = frames.dtype_name, frames.shape
        return self

    def inverse_transform(self, X: Clip) -> Array:
        """Return full frames for the consecutive small frames `X`, in the training dtype."""
        guides = self._changed(X)
        kind = np.dtype((self._frame_dtype, self.frame_shape_))
        return np.fromiter(self._restored(guides), kind, len(guides))

    def inverse_stream(self, frames: Iterable[ArrayLike]) -> Iterator[Array]:
        """Yield what `inverse_transform` would give for all of `frames`, in constant memory.

        `frames` may be endless, as a model's ``stream`` is. It is read up to 24 frames ahead.
        """
        check_is_fitted(self)
        return self._restored(self._changed(np.asarray(frame)[None])[0] for frame in frames)

    def _restored(self, guides: Iterable[Array]) -> Iterator[Array]:
        source = patchwork.Patchwork(self._tiles, self._guides, self._law())
        cinemagraph = self._cinemagraph()
        height, width = self.frame_shape_[:2]
        for floats in source.frames(guide.reshape(self._guides.shape[1:]) for guide in guides):
            frame = np.empty(self.frame_shape_, self._frame_dtype)
            store(floats[:height, :width].reshape(frame.shape), frame)
            if cinemagraph is not None:
                cinemagraph.apply(frame[None])
            yield frame

    def _forward(self, frames: Array) -> Array:
        guides = [patchwork.guides_of(_tiled(one[None], self.frame_shape_)) for one in frames]
        return np.reshape(guides, (len(frames), *self.output_shape_))

    def _brightest(self) -> float:
        return float(self._guides[0].max())

    def _with_playback(self, speed: float, gain: float) -> Self:
        """Return a copy whose speed and contrast are multiplied by these factors."""
        check_is_fitted(self)
        result = copy.copy(self)
        vars(result).update(_pace=self._pace * speed, _gain=self._gain * gain)
        return result

    def _law(self) -> Tempo:
        return Tempo(self._pace, self._gain)

    def _check_stored(self) -> None:
        super()._check_stored()
        cells = _tiled(np.zeros((1, self.n_features_in_), bool), self.frame_shape_).shape[1:]
        grid = tuple(patchwork.GUIDE_SIDE * count for count in cells[:2])
        if self._tiles.shape[1:] != cells or {self._guides.shape[1:3], self.output_shape_[:2]} != {
            grid
        }:
            raise Damaged("its detail does not fit its frames")


def _tiled(frames: Array, shape: tuple[int, ...]) -> Array:
    side = max(2 * patchwork.GUIDE_SIDE, math.ceil(max(shape[:2]) / patchwork.N_CELLS))
    return patchwork.tiled(frames.reshape(len(frames), *shape[:2], -1), side)
