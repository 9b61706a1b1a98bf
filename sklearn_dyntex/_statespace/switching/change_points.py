"""A first segmentation, and the number of regimes, with no threshold in the clip's units.

A model explains its own training frames far better than any others, so likelihood alone would
always favour more regimes. Every test here is a ratio of residuals on frames that were held out:
about 1 within a texture, whatever its contrast, noise or size.
"""

from itertools import combinations

import numpy as np

from sklearn_dyntex._statespace.learning.embedded import (
    project_embedded,
    subspace_of,
    take_frames,
    total_energy,
)
from sklearn_dyntex._statespace.linalg import Array, squared_norms
from sklearn_dyntex._statespace.pixels.subspace import Embedding
from sklearn_dyntex._statespace.switching.labels import Pieces, most_likely_labels, pieces_of
from sklearn_dyntex._statespace.takes import takes

# The neighbours that predict a frame, and the states that describe a piece.
_NEIGHBOURS, _ORDER = 8, 15
# A cut is a frame whose residual is this many times the usual: twice as far from its prediction.
_CUT = 4.0
# A gradual change has no such frame. The stretches on either side must be four times as far.
_DISSOLVE = 16.0
# Pieces less unlike than this are one regime. Neighbours need to be closer, since a cut between
# them already speaks for a change, and they have had no time to drift.
_SAME, _SAME_NEIGHBOUR = 4.5, 2.0
# Parts of one scene differ in speed if the energies of their steps differ by this factor.
_FASTER = 1.5
# Residuals below this share of the clip's variance are rounding error, and count as equal.
_FLOOR = 1e-6


def first_pieces(
    frames: Array, clip: Embedding, starts: Array, min_length: int, n_regimes: int | None
) -> Pieces:
    """Cut the clip where the picture changes, and give like pieces one label."""
    floor = _FLOOR * total_energy(clip) / len(starts) or 1.0
    cuts = starts.copy()
    for take in takes(starts):
        cuts[take] = _find_cuts(take_frames(clip, take), min_length, floor)
    labels = _group(frames, clip, cuts, starts, floor, n_regimes)
    for _ in range(labels.max() + 1, n_regimes or 0):
        labels = _add_regime(clip, pieces_of(labels, starts), min_length, floor)
    return pieces_of(labels, starts).renumbered()


def _novelty(clip: Embedding, floor: float) -> Array:
    """Return each frame's residual on the frames just before it."""
    points, residuals = clip.coordinates, clip.outside + floor
    for t in range(1, len(points)):
        past, step = (
            points[max(t - _NEIGHBOURS, 0) : t - 1] - points[t - 1],
            points[t] - points[t - 1],
        )
        gram, cross = past @ past.T, past @ step
        gram += (1e-4 * np.trace(gram) + floor) * np.eye(len(gram))
        residuals[t] += step @ step - cross @ np.linalg.solve(gram, cross)
    return residuals


def _residuals(seen: Embedding, unseen: Embedding) -> Array:
    order = max(1, min(_ORDER, len(seen.outside) // 2, seen.n_features // 2))
    mean, axes = subspace_of(seen, order, True)
    return project_embedded(unseen, mean, axes * (seen.n_features > 1))[1]


def _own_residual(piece: Embedding) -> float:
    """Return how well each half of a piece explains the other."""
    middle = len(piece.outside) // 2
    early, late = take_frames(piece, slice(middle)), take_frames(piece, slice(middle, None))
    return float(np.median(np.append(_residuals(early, late), _residuals(late, early))))


def _strangeness(a: Embedding, b: Embedding, floor: float) -> float:
    """Return how much worse two pieces explain each other than themselves."""
    ratios = [
        (np.median(_residuals(other, piece)) + floor) / (_own_residual(piece) + floor)
        for piece, other in ((a, b), (b, a))
    ]
    return float(np.sqrt(ratios[0] * ratios[1]))


def _find_cuts(clip: Embedding, min_length: int, floor: float) -> Array:
    n_frames, reach = len(clip.outside), max(min_length, _NEIGHBOURS)
    forward = _novelty(clip, floor)
    backward = _novelty(take_frames(clip, slice(None, None, -1)), floor)[::-1]
    sudden, gradual = np.zeros((2, n_frames))
    for t in range(min_length, n_frames - min_length + 1):
        # Each side is judged by its own usual residual, so a mere change of pace cancels out.
        before = np.quantile(forward[max(t - reach + 1, 1) : t], 0.9)
        after = np.quantile(backward[t : min(t + reach - 1, n_frames - 1)], 0.9)
        # A cut lasts one step. Something that sweeps through the picture lasts several.
        before, after = max(before, forward[t - 1]), max(after, backward[t])
        sudden[t] = np.sqrt(forward[t] / before * backward[t - 1] / after)
    cuts = np.arange(n_frames) == 0
    _keep_peaks(cuts, sudden, _CUT, min_length)
    gap = reach // 2
    for piece in takes(cuts):
        for t in range(piece.start + reach + gap, piece.stop - reach - gap + 1, gap):
            sides = slice(t - gap - reach, t - gap), slice(t + gap, t + gap + reach)
            gradual[t] = _strangeness(
                take_frames(clip, sides[0]), take_frames(clip, sides[1]), floor
            )
    _keep_peaks(cuts, gradual, _DISSOLVE, 2 * (reach + gap))
    return cuts


def _keep_peaks(cuts: Array, scores: Array, least: float, spacing: int) -> None:
    """Add the highest scores to `cuts`, each far enough from the others."""
    scores = scores.copy()
    while scores.max() > least:
        t = int(scores.argmax())
        cuts[t] = True
        scores[max(t - spacing + 1, 0) : t + spacing] = 0


def _group(
    frames: Array, clip: Embedding, cuts: Array, starts: Array, floor: float, most: int | None
) -> Array:
    """Label the pieces by average linkage."""
    parts = takes(cuts)
    if len(parts) == 1:
        return np.zeros(len(cuts), int)
    pieces = [take_frames(clip, part) for part in parts]
    contrast = [
        frames[part].mean(axis=0, dtype=np.float64).var() * clip.n_features for part in parts
    ]
    own = [_own_residual(piece) for piece in pieces]
    excess = np.zeros((len(parts), len(parts)))
    for i, j in combinations(range(len(parts)), 2):
        # A pan explains itself no better than another shot does. Its mean picture tells them apart.
        shift = squared_norms(
            pieces[i].coordinates.mean(axis=0) - pieces[j].coordinates.mean(axis=0)
        )
        spread = max(contrast[i] + contrast[j], min(own[i], own[j]))
        unlike = _strangeness(pieces[i], pieces[j], floor) * (1 + shift / (spread + floor))
        adjacent = j == i + 1 and not starts[parts[j].start]
        excess[i, j] = excess[j, i] = np.log(unlike / (_SAME_NEIGHBOUR if adjacent else _SAME))
    groups = [[index] for index in range(len(parts))]
    while len(groups) > 1:
        pairs = list(combinations(range(len(groups)), 2))
        links = [excess[np.ix_(groups[i], groups[j])].mean() for i, j in pairs]
        if min(links) > 0 and len(groups) <= (most or len(groups)):
            break
        i, j = pairs[int(np.argmin(links))]
        groups[i] += groups.pop(j)
    labels = np.empty(len(cuts), int)
    for label, group in enumerate(groups):
        for index in group:
            labels[parts[index]] = label
    return labels


def _add_regime(clip: Embedding, pieces: Pieces, min_length: int, floor: float) -> Array:
    """Split the longest piece: by speed if that changes, or else where its picture drifts most."""
    part = max(takes(pieces.starts), key=lambda piece: piece.stop - piece.start)
    points, labels = clip.coordinates[part], pieces.labels.copy()
    if len(points) < 2 * min_length:
        return labels
    pace = np.log(squared_norms(np.diff(points, axis=0)) + clip.outside[part][1:] + floor)
    pace = np.append(pace[0], pace)
    levels, chance = np.quantile(pace, [0.1, 0.9]), 1 / len(pace) ** 2
    for _ in range(5):
        misfit = (pace[:, None] - levels) ** 2
        densities = -misfit / (2 * misfit.min(axis=1).mean() + _FLOOR)
        table = np.repeat(densities[:, :, None], min_length + 1, axis=2)
        second = most_likely_labels(table, np.abs(np.eye(2) - chance), min_length) == 1
        if second.all() or not second.any():
            break
        levels = np.array([pace[~second].mean(), pace[second].mean()])
    if second.all() or not second.any() or np.ptp(levels) < np.log(_FASTER):
        splits = np.arange(min_length, len(points) - min_length + 1)
        drift = squared_norms(np.cumsum(points - points.mean(axis=0), axis=0)[splits - 1])
        second = np.arange(len(points)) >= splits[np.argmax(drift / (splits * splits[::-1]))]
    labels[part][second] = labels.max() + 1
    return labels
