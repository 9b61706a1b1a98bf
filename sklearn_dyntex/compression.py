"""Store a clip as its model and its quantised innovations, or send it frame by frame."""

import lzma
import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dctn, idctn
from sklearn.base import BaseEstimator

from sklearn_dyntex._archive import Damaged, read_archive, write_archive
from sklearn_dyntex._checks import check_int, check_positive, plain_arguments
from sklearn_dyntex._files import MAX_BYTES, PathLike
from sklearn_dyntex._frames import Clip, matching_frames
from sklearn_dyntex._statespace.coding import Track, as_integers, predictor
from sklearn_dyntex._statespace.linalg import Array, squared_norms
from sklearn_dyntex._statespace.pixels.tiles import project, render, spans, working_dtype
from sklearn_dyntex._statespace.threads import one_blas_thread
from sklearn_dyntex.models._law import GaussianLaw, law_of

__all__ = ["FrameDecoder", "FrameEncoder", "compress", "decompress", "storage_count"]

# The default step, in units of the error per pixel that the basis leaves anyway.
_STEP = 2.0


def _law(model: BaseEstimator) -> GaussianLaw:
    needs = "Compression needs a model with one basis, such as LinearDynamicTexture or DMDTexture"
    return law_of(model, GaussianLaw, needs)


@plain_arguments
def storage_count(model: BaseEstimator, n_frames: int) -> int:
    """Count the numbers that store `n_frames` frames, as section 5.3 of Doretto et al. does.

    That is ``n^2`` for A (per lag), ``m n - n (n - 1) / 2`` for C, ``n n_v`` for Q and
    ``n_v n_frames`` for the input. The paper leaves out the mean frame's m numbers.
    """
    law = _law(model)
    check_int("n_frames", n_frames)
    order, size, rank = law.system.order, len(law.system.start_covariance), law.noise_rank
    basis = model.n_features_in_ * order - order * (order - 1) // 2
    return order * size + basis + (order + n_frames) * rank


@one_blas_thread
def compress(
    model: BaseEstimator,
    X: Clip,
    path: PathLike,
    *,
    step: float | None = None,
    fps: float | None = None,
) -> None:
    """Write the clip `X` as a quantised model and the innovations that drive it along the clip.

    The file holds a picture per component however long the clip is, so it pays on long clips.

    Parameters
    ----------
    model : estimator
        Fitted to `X`, or to a part of it. Its order bounds the quality.
    X : array-like of shape (n_frames, ...)
        The clip.
    path : str or path-like
        The file, which is replaced only once it is whole.
    step : float, optional
        The quantiser's step, in the units of `X`: larger is smaller and coarser. By default,
        twice the error per pixel that the basis leaves.
    fps : float, optional
        A frame rate to keep with the clip, for the command.
    """
    law = _law(model)
    for name, value in (("step", step), ("fps", fps)):
        if value is not None:
            check_positive(name, value)
    states, outside = project(matching_frames(model, X), *law.system[:2])
    step = float(
        step or _default_step(law.system.mean, outside.mean() / model.n_features_in_, states)
    )
    transition, gain = predictor(law.free_system, step)
    # The encoder predicts with the very numbers that the file holds.
    track = Track(transition.astype(np.float32), gain.astype(np.float32), step)
    # An error in a picture counts once per frame, times its state: these make all errors alike.
    weights = np.maximum(np.sqrt(np.append(squared_norms(states.T), len(states))), step)
    weights[-1] = np.sqrt(len(states))
    spectra = [
        as_integers(
            np.rint(dctn(picture.reshape(model.frame_shape_), norm="ortho") * (weight / step))
        )
        for picture, weight in zip([*model.components_, model.mean_], weights, strict=True)
    ]
    content = {
        "dtype": law.screen.dtype,
        "fps": fps and float(fps),
        "step": step,
        "transition": track.transition,
        "gain": track.gain,
        "weights": weights,
        # Frequency by frequency, since like frequencies have like sizes in every picture.
        "pictures": _pack(np.stack(spectra, axis=-1)),
        "innovations": _pack(np.array([track.encode(state) for state in states])),
    }
    write_archive(path, "clip", content)


def _default_step(mean: Array, variance: float, states: Array) -> float:
    """Return the step that suits a basis which leaves this variance per pixel."""
    contrast = np.sqrt(squared_norms(states).mean() / len(mean))
    # Where the basis leaves nothing, keep about 8 bits of the contrast, or of a still's level.
    return float(max(_STEP * np.sqrt(variance), (contrast or np.abs(mean).max() or 1) / 2**8))


@plain_arguments
def decompress(path: PathLike, *, max_bytes: int = MAX_BYTES) -> Array:
    """Return the frames that `compress` wrote, in the model's frame shape and dtype.

    A file that would decode to more than `max_bytes` is refused before any of it is.
    """
    clip = open_clip(path, max_bytes, whole=True)
    return clip.render(slice(None))


class _Clip(NamedTuple):
    """A compressed clip, decoded as far as its states."""

    states: Array
    pictures: Array  # the basis, then the mean
    shape: tuple[int, ...]
    dtype: np.dtype
    fps: float | None

    def render(self, rows: slice) -> Array:
        frames = np.empty((len(self.states[rows]), self.pictures.shape[1]), self.dtype)
        render(self.states[rows], self.pictures[-1], self.pictures[:-1], frames)
        return frames.reshape(-1, *self.shape)

    def frames(self) -> Iterator[Array]:
        for rows in spans(len(self.states), len(self.pictures)):
            yield from self.render(rows)


def open_clip(path: PathLike, max_bytes: int = MAX_BYTES, whole: bool = False) -> _Clip:
    """Decode a compressed clip as far as its states."""
    check_positive("max_bytes", max_bytes, finite=False)
    clip = read_archive(path, "clip", partial(_decode, max_bytes=max_bytes, whole=whole))
    if isinstance(clip, int):
        raise ValueError(
            f"{path} would take {clip:,} bytes to decode, above max_bytes={max_bytes}. "
            "Raise max_bytes= if there is that much memory."
        )
    return clip


def _decode(content: dict[str, Any], max_bytes: int, whole: bool) -> _Clip | int:
    """Return the clip, or the bytes that it needs if they are too many."""
    (*shape, n_pictures), (n_frames, order) = (
        content[k]["shape"] for k in ("pictures", "innovations")
    )
    dtype, size = np.dtype(content["dtype"]), len(content["transition"])
    sizes = (
        n_pictures,
        content["weights"].shape,
        content["transition"].shape,
        content["gain"].shape,
    )
    if (
        sizes != (order + 1, (order + 1,), (size, size), (size, order))
        or min(*shape, n_frames, order) < 1
    ):
        raise Damaged("its declared sizes do not fit each other")
    per_pixel = 8 * n_pictures + whole * n_frames * dtype.itemsize
    if (needed := math.prod(shape) * per_pixel + 16 * n_frames * order) > max_bytes:
        return int(needed)
    step, spectra = content["step"], _unpack(content["pictures"])
    pictures = np.empty((n_pictures, math.prod(shape)), working_dtype(dtype))
    for index, weight in enumerate(content["weights"]):
        pictures[index] = idctn(spectra[..., index] * (step / weight), norm="ortho").ravel()
    track = Track(content["transition"], content["gain"], step)
    states = np.array([track.decode(codes) for codes in _unpack(content["innovations"])])
    if dtype.kind not in "biuf" or not (np.isfinite(states).all() and np.isfinite(pictures).all()):
        raise Damaged("its values are not finite numbers")
    return _Clip(states, pictures, tuple(shape), dtype, content["fps"])


def _pack(codes: Array) -> dict[str, Any]:
    """Fold signs into the low bit and split the bytes into planes: the high ones are all zeros."""
    width = codes.dtype.itemsize
    folded = ((codes << 1) ^ (codes >> (8 * width - 1))).astype(f"<i{width}")
    planes = folded.reshape(-1, 1).view(np.uint8).T.tobytes()
    data = np.frombuffer(lzma.compress(planes), np.uint8)
    return {"shape": list(codes.shape), "width": width, "data": data}


def _unpack(packed: dict[str, Any]) -> Array:
    width, count = packed["width"], math.prod(packed["shape"])
    dtype = np.dtype(f"<u{width}")
    try:
        planes = lzma.LZMADecompressor(memlimit=2**28).decompress(packed["data"], width * count + 1)
    except lzma.LZMAError as error:
        raise Damaged(f"its data do not unpack ({error})") from None
    if len(planes) != width * count:
        raise Damaged(f"it declares {packed['shape']} values, which its data do not hold")
    folded = np.frombuffer(planes, np.uint8).reshape(width, count).T.copy().view(dtype)
    return ((folded >> 1) ^ -(folded & 1)).view(f"<i{width}").reshape(packed["shape"])


class _Coder:
    @one_blas_thread
    def __init__(self, model: BaseEstimator, step: float | None = None) -> None:
        self._law = law = _law(model)
        step = (
            _default_step(law.system.mean, model.noise_variance_, model.states_)
            if step is None
            else step
        )
        check_positive("step", step)
        self._model, self._track = model, Track(*predictor(law.free_system, step), step)


class FrameEncoder(_Coder):
    """Code new frames one by one, as the innovations of a model's Kalman filter.

    This is the transmission scheme of Doretto et al., section 5.3. Send the model once, with
    ``persistence.save_model``, and then one small packet per frame. The receiver sees each frame's
    projection on the basis.

    Parameters
    ----------
    model : estimator
        Fitted to earlier frames.
    step : float, optional
        The quantiser's step. By default, twice the root of the model's ``noise_variance_``.

    Examples
    --------
    >>> from sklearn_dyntex import LinearDynamicTexture
    >>> from sklearn_dyntex.datasets import make_lds
    >>> clip = make_lds(101, random_state=0)
    >>> model = LinearDynamicTexture(4).fit(clip[:100])
    >>> packet = FrameEncoder(model, step=1).encode(clip[100])
    >>> len(packet), FrameDecoder(model, step=1).decode(packet).shape
    (4, (32, 32))
    """

    def encode(self, frame: ArrayLike) -> bytes:
        """Return the packet of the next frame: one little-endian integer per state."""
        return self._track.encode(
            project(matching_frames(self._model, [frame]), *self._law.system[:2])[0][0]
        ).tobytes()


class FrameDecoder(_Coder):
    """Decode the packets of a `FrameEncoder` with the same `model` and `step`, all and in order."""

    def decode(self, packet: bytes) -> Array:
        """Return the next frame, in the training frame shape and dtype."""
        width, extra = divmod(len(packet), self._model.n_components_)
        if extra or width not in (1, 2, 4, 8):
            raise ValueError(
                f"A packet of {len(packet)} bytes does not fit {self._model.n_components_} states. "
                "Pass each packet whole, to a decoder of the encoder's model."
            )
        state = self._track.decode(np.frombuffer(packet, f"<i{width}"))
        return self._law.frames(state[None])[0]
