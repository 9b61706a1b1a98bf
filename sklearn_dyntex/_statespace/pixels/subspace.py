"""The subspace routine: reduce a clip to a small copy with the same geometry.

Every fit is done on that copy, and only its result is lifted back to pixels. The clip's product
with itself is taken along its longer side, so a *wide* clip (few frames) gives the Gram matrix of
its frames and a *tall* one (few pixels) their covariance. When both sides are long, the product is
only applied to a few probes, which costs time linear in each side.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from sklearn_dyntex._statespace.linalg import (
    Array,
    descending_eigh,
    squared_norms,
    symmetrize,
    triangular_factor,
)
from sklearn_dyntex._statespace.memory import check_table_fits
from sklearn_dyntex._statespace.pixels.tiles import TILE, project, strips, working_dtype
from sklearn_dyntex._statespace.threads import sweep

# Probes beyond the wanted order. Video spectra decay slowly, so the usual ten are too few.
_OVERSAMPLING = 30
# Up to this many times the probes, the whole product costs less than probing it.
_EXACT_RATIO = 8
# A product within this side and this many operations takes under a second: keep it exact.
_CHEAP_SIDE, _CHEAP_OPERATIONS = 2048, 5e10
# The probes are first aimed at samples of the blocks: every 32nd, 16th and 8th.
_BLOCK_STEPS = (32, 16, 8)
# The weakest probes are then dropped, and only this many beyond the wanted order meet every block.
_SPARE_PROBES = 12
# Whole passes stop once the last took less than this share off the squared residual. The residual
# is then within about 1% of the least possible.
_CONVERGED = 0.1
_MOST_PASSES = 4


class Embedding(NamedTuple):
    """A clip in its principal axes, about its mean (or about zero, if it was not centred)."""

    coordinates: Array  # (n_frames, rank), the strongest axis first
    outside: Array  # each frame's squared distance from the span of those axes
    n_features: int  # the pixels that share what lies outside
    # Maps orthonormal rows in these coordinates to the mean frame and a basis in pixels. Rows of
    # zeros, which stand for states that the clip is too plain to fill, come back orthonormal too.
    lift: Callable[[Array], tuple[Array, Array]]


class _Route(NamedTuple):
    """A precision to work in, with what it resolves as shares of the largest eigenvalue."""

    dtype: type
    squares: bool  # whether it forms the product, which squares the condition number
    trusted: float  # a wanted component below this calls for the next route
    floor: float  # a component below this is rounding error


_SINGLE = _Route(np.float32, True, 1e-4, 1e-8)
_DOUBLE = _Route(np.float64, True, 1e-9, 1e-13)
_TRIANGULAR = _Route(np.float64, False, 0, 1e-25)


class _Factors(NamedTuple):
    """``matrix ~ (vectors * singular) @ V``, where ``V = weights @ matrix`` is orthonormal."""

    vectors: Array
    singular: Array
    weights: Array
    outside: Array
    scale: float  # the energy that rounding errors are proportional to


class _Matrix(NamedTuple):
    """A short, long matrix ``E D`` that is read as blocks of the columns of D."""

    size: int
    length: int
    blocks: Callable[[DTypeLike, slice], Iterator[tuple[slice, Array]]]  # (dtype, which blocks)
    # E drops row 0 of D and adds ``common @ D`` to every row. None makes E the identity.
    common: Array | None

    def mix(self, columns: Array) -> Array:
        """Return ``E @ columns``."""
        if self.common is None:
            return columns
        return _without_first(columns) + self.common @ columns

    def unmix(self, columns: Array) -> Array:
        """Return ``E' @ columns``."""
        if self.common is None:
            return columns
        return _without_first(columns) + np.outer(self.common, columns.sum(axis=0))


def embed(frames: Array, order: int, center: bool = True) -> Embedding:
    """Return the embedding of a clip, accurate for its `order` strongest components."""
    if len(frames) <= frames.shape[1]:
        return _embed_wide(frames, order, center)
    return _embed_tall(frames, order, center)


def _embed_wide(frames: Array, order: int, center: bool) -> Embedding:
    n_frames, n_features = frames.shape
    working = working_dtype(frames.dtype)
    # D holds the first frame, then the other frames' differences from it. That removes any offset
    # in the same sweep as the conversion, and leaves the exact centring to small matrices.
    first, average = np.eye(1, n_frames)[0], _without_first(np.full(n_frames, 1 / n_frames))
    common = -average if center else first
    matrix = _Matrix(n_frames, n_features, partial(_differences, frames, center), common)
    routes = (_SINGLE, _DOUBLE) if working == np.float32 else (_DOUBLE, _TRIANGULAR)
    factors, route = _factor(matrix, min(order + 1, n_frames - center), routes)
    signs = _signs(factors.vectors)

    def lift(axes: Array) -> tuple[Array, Array]:
        weights = matrix.unmix(factors.weights.T @ (axes * signs).T).T
        weights = np.vstack([weights, average]).astype(route.dtype)
        mean, basis = np.empty(n_features, working), np.empty((len(axes), n_features), working)

        def fill(which: slice) -> None:
            for columns, block in matrix.blocks(route.dtype, which):
                lifted = weights @ block
                basis[:, columns] = lifted[:-1]
                mean[columns] = lifted[-1] + frames[0, columns] if center else 0

        sweep(fill, frames.size)
        faint = factors.singular[: len(axes)] ** 2 < _DOUBLE.trusted * factors.singular[:1] ** 2
        if faint.any() or not axes.any(axis=1).all():
            _orthonormalize(basis)
        return mean, basis

    coordinates = factors.vectors * (factors.singular * signs)
    return Embedding(coordinates, factors.outside, n_features, lift)


def _embed_tall(frames: Array, order: int, center: bool) -> Embedding:
    n_frames, n_features = frames.shape
    working = working_dtype(frames.dtype)
    mean = frames[0].astype(np.float64)

    def blocks(dtype: DTypeLike, which: slice) -> Iterator[tuple[slice, Array]]:
        for rows in strips(n_features, n_frames)[which]:
            yield rows, (frames[rows] - mean).T

    mean = center * (
        mean + sum(block.sum(axis=1) for _, block in blocks(float, slice(None))) / n_frames
    )
    routes = (_DOUBLE,) if working == np.float32 else (_DOUBLE, _TRIANGULAR)
    matrix = _Matrix(n_features, n_frames, blocks, None)
    factors, _ = _factor(matrix, min(order + 1, n_features), routes)
    # All the axes of a small clip, but not so many of a long one that it is copied to float.
    rank = max(2 * order + _OVERSAMPLING, TILE // n_frames)
    directions = (factors.vectors * _signs(factors.vectors)).T[:rank]

    def lift(axes: Array) -> tuple[Array, Array]:
        basis = axes @ directions
        if not axes.any(axis=1).all():
            _orthonormalize(basis)
        return mean.astype(working), basis.astype(working)

    return Embedding(*project(frames, mean, directions), n_features, lift)


def _differences(
    frames: Array, center: bool, dtype: DTypeLike, which: slice
) -> Iterator[tuple[slice, Array]]:
    """Yield strips of pixels: the first frame in row 0, differences from it in the others.

    A centred clip has no use for row 0. It is cleared, so that no constant is too large to square.
    """
    columns = strips(*frames.shape)
    scratch = np.empty(len(frames) * columns[0].stop, dtype)
    for strip in columns[which]:
        block = scratch[: len(frames) * (strip.stop - strip.start)].reshape(len(frames), -1)
        np.copyto(block, frames[:, strip], casting="unsafe")
        block[1:] -= block[0]
        if center:
            block[0] = 0
        yield strip, block


def _factor(matrix: _Matrix, wanted: int, routes: tuple[_Route, ...]) -> tuple[_Factors, _Route]:
    """Factor by the cheapest route that resolves the `wanted` strongest components."""
    n_probes = wanted + _OVERSAMPLING
    exact = matrix.size <= _EXACT_RATIO * n_probes or (
        matrix.size <= _CHEAP_SIDE and matrix.size**2 * matrix.length <= _CHEAP_OPERATIONS
    )
    if exact and matrix.common is not None:
        cure = "Lower n_components or pass a shorter clip."
        check_table_fits(f"A fit of {wanted - 1} states", matrix.size, n_tables=4, cure=cure)
    usable = [route for route in routes if exact or route.squares]
    for route in usable:
        try:
            with np.errstate(over="raise", invalid="raise"):
                factors = _whole(matrix, route) if exact else _probed(matrix, route, wanted)
        except (FloatingPointError, np.linalg.LinAlgError):
            continue
        energy = factors.singular**2
        if route is usable[-1] or (
            len(energy) >= wanted
            and energy[wanted - 1] >= route.trusted * factors.scale
            and energy[wanted - 1] >= np.sqrt(np.finfo(route.dtype).tiny)
        ):
            return factors, route
    raise ValueError("The values in X are too large to square. Scale the frames down.")


def _whole(matrix: _Matrix, route: _Route) -> _Factors:
    def multiply(which: slice) -> Array:
        product = np.zeros((matrix.size, matrix.size))
        for _, block in matrix.blocks(route.dtype, which):
            product += block @ block.T
        return product

    if route.squares:
        product = reduce(np.add, sweep(multiply, matrix.size * matrix.length))
        energy, vectors = descending_eigh(matrix.mix(matrix.mix(product).T))
        scale = energy[0]
        if route is _SINGLE:
            # An uncentred clip's mean may dwarf its motion, but only differences were rounded.
            scale = np.clip(np.trace(product[1:, 1:]), 1e-6 * scale, scale)
    else:
        triangle = np.zeros((0, matrix.size))
        for _, block in matrix.blocks(route.dtype, slice(None)):
            triangle = triangular_factor(np.vstack([triangle, block.T]))
        vectors, singular, _ = np.linalg.svd(matrix.mix(triangle.T))
        energy = singular**2
        scale = energy[0]
    kept = energy > route.floor * scale
    vectors, singular = vectors[:, kept], np.sqrt(energy[kept])
    return _Factors(vectors, singular, (vectors / singular).T, np.zeros(matrix.size), scale)


def _probed(matrix: _Matrix, route: _Route, wanted: int) -> _Factors:
    """Factor by subspace iteration on the product G, and Nystrom's formula on its last step.

    For orthonormal probes P, that formula is ``G ~ G P inv(P' G P) P' G``.
    """
    probes = _aimed_probes(matrix, route, wanted + _OVERSAMPLING)[:, : wanted + _SPARE_PROBES]
    for _ in range(_MOST_PASSES):
        image, diagonal = _times_product(matrix, route, probes)
        energy, axes = descending_eigh(symmetrize(probes.T @ image))
        kept = energy > 100 * route.floor * energy[0]
        whiten = axes[:, kept] / np.sqrt(energy[kept])
        vectors, singular, rotation = np.linalg.svd(image @ whiten, full_matrices=False)
        outside = np.maximum(diagonal - squared_norms(vectors * singular), 0)
        factors = _Factors(vectors, singular, rotation @ (probes @ whiten).T, outside, energy[0])

        # The formula is half a step ahead of the probes. What that gained bounds the next gain.
        captured = np.sum(singular[:wanted] ** 2)
        gain = captured - energy[:wanted].sum()
        if gain <= _CONVERGED * (diagonal.sum() - captured):
            break
        probes = _next_probes(image, probes)
    return factors


def _aimed_probes(matrix: _Matrix, route: _Route, n_probes: int) -> Array:
    """Return orthonormal columns near the strongest axes of a sample of the blocks, in order."""
    # A fixed seed: the same clip always gives the same model.
    probes, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((matrix.size, n_probes)))
    for step in _BLOCK_STEPS:
        image, _ = _times_product(matrix, route, probes, step)
        probes = _next_probes(image, probes)
    return probes


def _next_probes(image: Array, probes: Array) -> Array:
    """Return orthonormal columns that span `image`, the strongest first."""
    # The faint copy of the old probes stands in where the blocks read so far are blank.
    faint = 1e-12 * np.abs(image).max() if image.any() else 1.0
    return np.linalg.svd(image + faint * probes, full_matrices=False).U


def _times_product(
    matrix: _Matrix, route: _Route, probes: Array, step: int = 1
) -> tuple[Array, Array]:
    """Return ``G probes`` and the diagonal of ``G = E D D' E'``, over every `step`-th block."""
    columns = matrix.unmix(probes)
    if matrix.common is not None:
        columns = np.column_stack([columns, matrix.common])
    columns = columns.astype(route.dtype)

    def multiply(which: slice) -> Array:
        """Return ``D D' columns``, with the diagonal of ``D D'`` as one more column."""
        result = np.zeros((matrix.size, columns.shape[1] + 1))
        for _, block in matrix.blocks(route.dtype, which):
            result[:, :-1] += block @ (block.T @ columns)
            result[:, -1] += squared_norms(block)
        return result

    result = reduce(np.add, sweep(multiply, matrix.size * matrix.length, step))
    image, diagonal = result[:, : probes.shape[1]], result[:, -1]
    if matrix.common is None:
        return image, diagonal
    shared = result[:, -2]
    return matrix.mix(image), _without_first(diagonal + 2 * shared) + matrix.common @ shared


def _without_first(rows: Array) -> Array:
    rows = rows.copy()
    rows[0] = 0
    return rows


def _signs(vectors: Array) -> Array:
    """Fix each column's sign by a rule that symmetric data cannot tie, as "largest entry" can."""
    return np.where(np.cos(np.arange(len(vectors)) ** 2) @ vectors < 0, -1.0, 1.0)


def _orthonormalize(basis: Array) -> None:
    """Make the rows orthonormal in place, in order, filling empty ones with arbitrary pictures."""
    rng = np.random.default_rng(0)
    for row in basis:
        if not row.any():
            row[:] = rng.standard_normal(len(row))
    columns = strips(*basis.shape)
    # The second round removes the error of the first, which grows with the condition number.
    for _ in range(2):
        blocks = (basis[:, strip].astype(np.float64) for strip in columns)
        inverse = np.linalg.inv(np.linalg.cholesky(sum(block @ block.T for block in blocks)))
        for strip in columns:
            basis[:, strip] = inverse @ basis[:, strip]
