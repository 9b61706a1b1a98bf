"""A first segmentation: the changes whose gain in log-likelihood exceeds their penalty.

Footage drifts, so no piece is taken to be constant. A change is a jump that the clip's own
variation does not explain: in how the cells look, which makes a new scene, or in their pace.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from sklearn_dyntex._statespace.linalg import Array, transpose
from sklearn_dyntex._statespace.pixels.cells import Cells
from sklearn_dyntex._statespace.pixels.tiles import spans
from sklearn_dyntex._statespace.switching.labels import Pieces, number_by_appearance, pieces_of
from sklearn_dyntex._statespace.switching.pace import pace_gains, pace_levels
from sklearn_dyntex._statespace.takes import takes

# The frames from which another is predicted.
_WITNESSES = 8
# Differences of look below this are rounding: a hundredth of the clip's contrast.
_UNSEEN = 0.01
# The variance of the log size of a Gaussian difference, which is what one cell gives.
_CELL_VARIANCE = np.pi**2 / 8
# The most frames of a piece that are predicted when pieces are compared.
_TARGETS = 32

Gains = Callable[[slice], Array]


def first_pieces(cells: Cells, starts: Array, min_length: int, n_regimes: int | None) -> Pieces:
    """Cut the clip where it changes, and give like pieces one label."""
    penalty, cuts = np.log(len(starts)), starts  # Schwarz's, for a place and a size.
    for lag in (1, min_length):  # Cuts, then dissolves.
        cuts = _split(cuts, partial(_look_gains, cells.look, lag, min_length), penalty, min_length)
    labels = _group(
        np.concatenate([cells.look, cells.motion[..., :1] / 2], axis=-1), cuts, n_regimes
    )
    cuts, paces = pieces_of(labels, starts).starts, partial(pace_gains, cells)
    # Zhang and Siegmund's penalty for a change of mean, doubled since cells have heavy tails.
    changes = _split(cuts, paces, 3 * penalty, min_length)
    by_pace = labels + (labels.max() + 1) * pace_levels(cells, cuts, changes)
    if len(set(by_pace)) <= (n_regimes or np.inf):
        labels = number_by_appearance(by_pace)
    for label in range(labels.max() + 1, n_regimes or 0):
        parts = takes(pieces_of(labels, starts).starts)
        gain, first, stop = max(_best(part, paces, min_length) for part in parts)
        if gain > -np.inf:
            labels[first:stop] = label
    return pieces_of(labels, starts).renumbered()


def hard_cuts(cells: Cells, reach: int = 15) -> Array:
    """Return the first frame after each cut."""
    starts = np.arange(len(cells.look)) == 0
    gains = partial(_look_gains, cells.look, 1, reach)
    return np.flatnonzero(_split(starts, gains, 3 * np.log(len(starts)), 3))[1:]


def _best(part: slice, gains: Gains, min_length: int) -> tuple[float, int, int]:
    """Return the greatest gain of a change inside `part`, and the piece that it would begin."""
    if part.stop - part.start < 2 * min_length:
        return -np.inf, part.stop, part.stop
    allowed = gains(part)[min_length : part.stop - part.start - min_length + 1]
    return allowed.max(), part.start + min_length + int(allowed.argmax()), part.stop


def _split(cuts: Array, gains: Gains, penalty: float, min_length: int) -> Array:
    """Add changes to `cuts`, the likeliest first, for as long as one repays its penalty."""
    cuts, parts = cuts.copy(), takes(cuts)
    while parts:
        part = parts.pop()
        gain, first, _ = _best(part, gains, min_length)
        if gain > penalty:
            cuts[first] = True
            parts += [slice(part.start, first), slice(first, part.stop)]
    return cuts


def _surprise(targets: Array, witnesses: Array) -> Array:
    """Return the mean log error of predicting looks by a weighted mean of others.

    Row 0 is for the `targets`, and row 1 for unrelated pictures: the same with shuffled cells.
    Logarithms keep a small part of the picture from swaying it.
    """
    shuffled = targets[..., np.random.default_rng(0).permutation(targets.shape[-2]), :]
    wanted = np.stack([targets, shuffled]) - witnesses[..., :1, :, :]
    offered = witnesses[..., 1:, :, :] - witnesses[..., :1, :, :]
    wanted, offered = (np.moveaxis(x, -1, -3) for x in (wanted, offered))  # Each kind by itself.
    gram = offered @ transpose(offered) + _UNSEEN**2 * offered.shape[-1] * np.eye(offered.shape[-2])
    error = wanted - wanted @ transpose(offered) @ np.linalg.solve(gram, offered)
    return np.log(np.abs(error) + _UNSEEN).mean(axis=(-1, -3))


def _n_witnesses(look: Array) -> int:
    """Tiny frames would be fitted exactly by more."""
    return int(np.clip(look.shape[1] // 4, 1, _WITNESSES))


def _gain(surprises: Array, usual: Array, n_cells: int) -> Array:
    """Return the log-likelihood ratio of a surprise being `unrelated` or more, to `usual`."""
    found, unrelated = surprises
    misfits = np.maximum([found - usual, unrelated - found], 0) ** 2
    return (misfits[0] - misfits[1]) * n_cells / (2 * _CELL_VARIANCE)


def _look_gains(look: Array, lag: int, reach: int, part: slice) -> Array:
    """Return the gain of a new scene at each frame, which takes `lag` frames to arrive."""
    n_frames = part.stop - part.start
    index, sides = np.arange(n_frames - lag), []
    for frames in (look[part], look[part][::-1]):
        past = np.maximum(index[:, None] - np.arange(_n_witnesses(look)), 0)
        surprises = np.hstack(
            [
                _surprise(frames[lag:][rows, None], frames[past[rows]])[..., 0]
                for rows in spans(len(index), 256)
            ]
        )
        # The greatest surprise just before. A flash is as surprising when it ends.
        earlier = np.clip(index[:, None] - lag - np.arange(max(reach - 2, 1)), 0, None)
        sides.append(np.vstack([surprises, surprises[0, earlier].max(axis=1)]))
    forward, backward = sides[0], sides[1][:, ::-1]
    gains = _gain((forward + backward)[:2] / 2, np.maximum(forward[2], backward[2]), look.shape[1])
    return np.pad(gains, ((lag + 1) // 2, lag // 2), constant_values=-np.inf)


def _group(features: Array, cuts: Array, most: int | None) -> Array:
    """Label the pieces by average linkage, while one scene is likelier than two."""

    def surprise(piece: Array, other: Array) -> Array:
        targets, witnesses = (
            x[np.linspace(0, len(x) - 1, count).round().astype(int)]
            for x, count in ((piece, _TARGETS), (other, _n_witnesses(features)))
        )
        return _surprise(targets, witnesses)

    pieces = [features[part] for part in takes(cuts)]
    if len(pieces) == 1:
        return np.zeros(len(cuts), int)
    halves = [np.array_split(piece, 2) for piece in pieces]
    own = [np.median([surprise(a, b)[0], surprise(b, a)[0]]) for a, b in halves]
    # A scene drifts, so two of its pieces need only meet: their best frames speak for them.
    gains = np.array(
        [
            [
                _gain(np.quantile(surprise(a, b), 0.1, axis=1), usual, features.shape[1])
                for b in pieces
            ]
            for a, usual in zip(pieces, own, strict=True)
        ]
    )
    gains = (gains + gains.T)[np.triu_indices(len(pieces), 1)] - 1  # Akaike's penalty
    tree = linkage(gains - gains.min(), "average")
    count = 1 + np.count_nonzero(tree[:, 2] + gains.min() > 0)
    return cut_tree(tree, min(count, most or count))[np.cumsum(cuts) - 1, 0]
