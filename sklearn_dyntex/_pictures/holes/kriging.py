"""Fill hidden pixels from their neighbours in space and time.

About its mean frame, a clip is taken to be a Gaussian field that is learned from the clip itself.
So the fill knows how lively each place is, and which way and how fast things flow.

Only the holes and a margin around them are read, one block at a time, so the time and the memory
that a fill takes do not grow with the frame. Videos have shape (frames, rows, columns, channels).
"""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from sklearn_dyntex._pictures.holes.field import Prior, news_of, spectrum_of
from sklearn_dyntex._statespace.linalg import Array, Rng, roots, squared_norms
from sklearn_dyntex._statespace.pixels.levels import PixelLaws, pixel_laws
from sklearn_dyntex._statespace.pixels.tiles import store, working_dtype

# The most frames, rows and columns that are solved at once.
_SIDE = 256
# The context that is taken around a hole: frames, rows and columns.
_MARGINS = (24, 10, 10)
# Unknown values that are put between the ends of each axis, which the transform joins.
_GAP = 4
# Frames with fewer values than this have too few neighbours to learn from.
FEWEST_NEIGHBOURS = 256

# The conjugate-gradient steps after each estimate of the spectrum. The first sees holes as flat.
Steps = tuple[int, ...]
ROUGH: Steps = (3, 6)
FINE: Steps = (4, 16)
# Where most values are hidden, the first spectrum is poor and each refill improves the next.
_SPARSE: Steps = (4, 6, 16)
# A block with more hidden values than this gets half the steps, which costs about 0.2 dB.
_MANY_HIDDEN = 2**21

Box = tuple[slice, ...]


class _Block(NamedTuple):
    """A part of a video that is solved at once, as arrays of (channels, frames, rows, columns)."""

    field: Array  # deviations from the mean frame, scaled so that their news has variance 1
    unknown: Array
    prior: Prior
    colours: Array  # (channels, channels): the covariance of the news, with a mean variance of 1


def krige(
    video: Array,
    hidden: Array,
    *,
    rng: Rng | None = None,
    steps: Steps = FINE,
    background: Array | None = None,
) -> None:
    """Replace the hidden values of `video` by their conditional mean, or with `rng` by a draw.

    `hidden` has the shape of `video`, and may be a broadcast view. `background` is a mean frame
    that is known from elsewhere, with NaN where it is not.
    """
    # A mask that is the same in every channel, or in every frame, is only read once.
    distinct = hidden[tuple(slice(None if stride else 1) for stride in hidden.strides)]
    if 2 * np.count_nonzero(distinct) > distinct.size:
        steps = _SPARSE
    ever_hidden = np.broadcast_to(_any_channel(distinct.max(axis=0)), hidden.shape[1:3])
    for rectangle, own in _regions(ever_hidden):
        part = (slice(None), *rectangle)
        known_level = None if background is None else background[rectangle]
        laws = pixel_laws(video[part], hidden[part], known_level)
        pending = hidden[part] & own[..., None]
        for core, box in _boxes(_any_channel(pending)):
            place = video[part][box]
            local = laws.within(box[1:])
            # Holes that are filled already count as seen, so that no seam shows between blocks.
            unknown = pending[box] | (hidden[part][box] & ~own[box[1:]][..., None])
            budget = steps
            if np.count_nonzero(unknown) > _MANY_HIDDEN:
                budget = tuple(count // 2 for count in steps)
            block = _learn(place, unknown, local, budget[:-1])
            wanted = np.zeros_like(unknown)
            wanted[_relative(core, box)] = pending[core]
            _condition(block, budget[-1], rng)
            _write(_unpadded(block.field, place.shape), local, place, wanted)
            pending[core] = False


def _any_channel(hidden: Array) -> Array:
    """Return ``hidden.any(axis=-1)``, which is over ten times slower along so short an axis."""
    found = hidden[..., 0].copy()
    for channel in range(1, hidden.shape[-1]):
        found |= hidden[..., channel]
    return found


def _regions(holes: Array) -> Iterator[tuple[Box, Array]]:
    """Yield a rectangle for each group of holes and its margin, and the group's pixels in it."""
    near = ndimage.maximum_filter(holes, [2 * margin + 1 for margin in _MARGINS[1:]])
    labels, _ = ndimage.label(near)
    for label, rectangle in enumerate(ndimage.find_objects(labels), start=1):
        yield rectangle, labels[rectangle] == label


def _boxes(holes: Array) -> Iterator[tuple[Box, Box]]:
    """Cut holes into cores of a size that can be solved. Yield each, and it with its margins."""
    for cell in product(*map(_even_spans, holes.shape)):
        if not holes[cell].any():
            continue
        core, box = [], []
        for axis, others in enumerate(((1, 2), (0, 2), (0, 1))):
            found = cell[axis].start + np.flatnonzero(holes[cell].any(axis=others))
            first, stop, margin = found[0], found[-1] + 1, _MARGINS[axis]
            core.append(slice(first, stop))
            box.append(slice(max(first - margin, 0), stop + margin))
        yield tuple(core), tuple(box)


def _even_spans(length: int) -> list[slice]:
    n_spans = -(-length // _SIDE)
    edges = np.linspace(0, length, n_spans + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _relative(core: Box, box: Box) -> Box:
    """Return where `core` lies within `box`."""
    pairs = zip(core, box, strict=True)
    return tuple(
        slice(inner.start - outer.start, inner.stop - outer.start) for inner, outer in pairs
    )


def _unpadded(field: Array, shape: tuple[int, ...]) -> Array:
    """View a padded field as a video of this shape."""
    n_frames, height, width = shape[:3]
    return np.moveaxis(field[:, :n_frames, :height, :width], 0, 3)


def _learn(video: Array, hidden: Array, laws: PixelLaws, steps: Steps) -> _Block:
    """Estimate the law of a block, filling it roughly after each estimate but the last."""
    sides = [fft.next_fast_len(n + _GAP, real=True) if n > 1 else 1 for n in video.shape[:3]]
    field = np.zeros((video.shape[3], *sides), np.float32)
    unknown = np.ones(field.shape, bool)
    _unpadded(unknown, video.shape)[...] = hidden
    for frame, holes, target in zip(video, hidden, _unpadded(field, video.shape), strict=True):
        target[...] = (np.where(holes, laws.mean, frame) - laws.mean) / laws.deviation
    padding = [(0, side - n) for side, n in zip(sides[1:], video.shape[1:3], strict=True)]
    memory = np.pad(laws.memory, padding, "edge")
    clumping = float(np.mean([np.roll(hidden, 1, axis)[hidden].mean() for axis in range(3)]))

    # A step into a hole or out of it is no news, until the hole is filled.
    trusted = ~(unknown | np.roll(unknown, 1, axis=1))
    news = news_of(field.copy(), memory)
    news *= trusted if trusted.any() else ~unknown
    for n_steps in steps:
        prior = Prior(memory, spectrum_of(news), clumping)
        prior.condition(field, unknown, n_steps)
        news[...] = field
        news_of(news, memory)
    prior = Prior(memory, spectrum_of(news), clumping)
    channels = news.reshape(len(news), -1)
    strength = np.mean(squared_norms(channels))
    colours = channels @ channels.T / strength if strength else np.zeros((len(news),) * 2)
    return _Block(field, unknown, prior, colours)


def _condition(block: _Block, n_steps: int, rng: Rng | None) -> None:
    """Move the field's unknown values to their conditional mean, or with `rng` to a draw.

    A free draw becomes a conditional one by adding the conditional mean of what it missed.
    """
    field, unknown, prior, colours = block
    if rng is None:
        prior.condition(field, unknown, n_steps)
        return
    mixing = roots(colours)[0].astype(np.float32)
    draw = np.tensordot(mixing, rng.standard_normal(field.shape, np.float32), 1)
    for channel in draw:
        channel[...] = prior.coloured(channel[None])[0]
    np.subtract(field, draw, out=field, where=~unknown)
    prior.condition(field, unknown, n_steps)
    field += draw


def _write(field: Array, laws: PixelLaws, video: Array, wanted: Array) -> None:
    """Turn a field back into pixels, and put those that are wanted into the video."""
    pixels = np.empty_like(video[0])
    for values, frame, where in zip(field, video, wanted, strict=True):
        floats = laws.mean + laws.deviation * values
        store(floats.astype(working_dtype(video.dtype)), pixels)
        np.copyto(frame, pixels, where=where)
