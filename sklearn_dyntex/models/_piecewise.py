"""Yan's piecewise linear dynamic system."""

import copy
from collections.abc import Iterator
from itertools import chain, cycle, islice
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_dyntex._archive import Damaged, check_labels
from sklearn_dyntex._checks import Seed, check_choice, check_int, check_number, is_int
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._frames import Clip, Frames
from sklearn_dyntex._statespace.learning.closed_form import Stabilize
from sklearn_dyntex._statespace.learning.embedded import take_frames
from sklearn_dyntex._statespace.learning.order import Order
from sklearn_dyntex._statespace.linalg import Array, Rng
from sklearn_dyntex._statespace.pixels.cells import measure_cells
from sklearn_dyntex._statespace.pixels.subspace import embed
from sklearn_dyntex._statespace.pixels.tiles import spans
from sklearn_dyntex._statespace.switching.alternation import Learner, Segmenter
from sklearn_dyntex._statespace.switching.change_points import first_pieces
from sklearn_dyntex._statespace.switching.labels import (
    Pieces,
    Regime,
    count_switches,
    pieces_of,
    switch_probabilities,
)
from sklearn_dyntex._statespace.takes import run_starts, takes
from sklearn_dyntex.models._base import CHUNK, FrameModel
from sklearn_dyntex.models._law import Screen, Shot, SwitchingLaw
from sklearn_dyntex.models._linear import LinearDynamicTexture

# About half a second of video: enough to tell one texture from another.
_MIN_LENGTH = 15
# The order at which regimes are compared while segmenting, unless n_components is an integer.
_SEARCH_ORDER = 15
# The embedding resolves this many regimes' worth of components.
_RESOLVED_REGIMES = 6


class PiecewiseLDS(FrameModel):
    """A clip that switches between several textures, each a linear dynamic system.

    The model of Yan, Chang and Chen, "Temporally Multiple Dynamic Textures Synthesis Using
    Piecewise Linear Dynamic Systems". Segmenting and refitting alternate until the pieces settle.

    Parameters
    ----------
    n_components : int, float, "cv" or None, default=None
        Each regime's state dimension, as in :class:`LinearDynamicTexture`. A regime with too few
        frames takes as many states as it can.
    stabilize : {"moments", "relocate"} or None, default="moments"
        As in :class:`LinearDynamicTexture`.
    center : bool, default=True
        Whether each regime subtracts its mean frame.
    n_regimes : int, optional
        The number of textures. By default it is found from the clip. A regime left with no frames
        is dropped.
    min_length : int, optional
        The fewest frames in a piece. By default 15, or less for a short clip. A shorter take is
        one piece.
    criterion : {"likelihood", "max_norm", "min_psnr"}, default="likelihood"
        What the segmentation optimises: the likelihood, or the paper's worst frame of a noise-free
        run. The last two rank segmentations alike, and differ in the unit of `threshold`.
    threshold : float, optional
        The paper's rho: with it, the first segmentation is the paper's greedy one. A Euclidean
        norm for "max_norm"; decibels for "min_psnr", whose peak is the clip's range of values.
    max_iter : int, default=10
        The most rounds of segmenting and refitting.

    Attributes
    ----------
    estimators_ : list of LinearDynamicTexture
        One per regime, in order of first appearance.
    labels_ : ndarray of shape (n_frames,)
        The regime of each training frame.
    change_points_ : ndarray
        The first frame of each piece after the first.
    switch_matrix_ : ndarray of shape (n_regimes, n_regimes)
        The probability, per frame, of going from a row's regime to a column's.
    n_regimes_, min_length_, n_iter_ : int
        The regimes found, the minimum length in use, and the rounds run.
    frame_shape_ : tuple of int
        The shape of a training frame.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_dyntex.datasets import make_lds
    >>> a, b = make_lds(70, random_state=0), make_lds(30, random_state=1)
    >>> PiecewiseLDS(4).fit(np.concatenate([a[:40], b, a[40:]])).change_points_
    array([40, 70])
    """

    estimators_: Annotated[list[LinearDynamicTexture], Stored("k")]
    labels_: Annotated[Array, Stored("t")]
    change_points_: Annotated[Array, Stored("j")]
    switch_matrix_: Annotated[Array, Stored("kk")]
    n_regimes_: Annotated[int, Stored("k")]
    min_length_: Annotated[int, Stored()]
    n_iter_: Annotated[int, Stored()]

    def __init__(
        self,
        n_components: Order = None,
        *,
        stabilize: Stabilize = "moments",
        center: bool = True,
        n_regimes: int | None = None,
        min_length: int | None = None,
        criterion: Literal["likelihood", "max_norm", "min_psnr"] = "likelihood",
        threshold: float | None = None,
        max_iter: int = 10,
    ) -> None:
        self.n_components = n_components
        self.stabilize = stabilize
        self.center = center
        self.n_regimes = n_regimes
        self.min_length = min_length
        self.criterion = criterion
        self.threshold = threshold
        self.max_iter = max_iter

    def _check_params(self) -> None:
        super()._check_params()
        check_int("n_regimes", self.n_regimes, optional=True)
        check_int("min_length", self.min_length, 2, optional=True)
        check_int("max_iter", self.max_iter)
        check_choice("criterion", self.criterion, ("likelihood", "max_norm", "min_psnr"))
        if self.threshold is not None:
            check_number("threshold", self.threshold, 0)
            if self.criterion == "likelihood" or self.n_regimes is not None:
                raise ValueError(
                    "threshold sets the number of regimes by an error, so it needs "
                    "criterion='max_norm' or 'min_psnr', and n_regimes=None."
                )

    def _frames_needed(self) -> tuple[int, str]:
        length = self.min_length or 2
        return length, f"PiecewiseLDS with min_length={length}"

    def fit(self, X: Clip, y: object = None, *, clip_ids: ArrayLike | None = None) -> Self:
        """Segment the clip `X` and learn each regime. A new id in `clip_ids` starts a new piece."""
        frames, starts = self._start_fit(X, clip_ids)
        self._check_order_fits(len(starts))
        take = np.cumsum(starts)
        lengths = np.bincount(take)[take]
        self.min_length_ = self._choose_min_length(lengths)
        pieces, self.n_iter_ = self._find_pieces(frames, starts, lengths >= self.min_length_)
        request = self.n_components
        self.estimators_ = []
        for rows, ids in _regime_frames(pieces):
            most = min(len(ids) - 1, frames.rows.shape[1])
            regime = self._regime(min(request, most) if is_int(request) else request)
            self.estimators_.append(
                regime.fit(frames.rows[rows].reshape(-1, *frames.shape), clip_ids=ids)
            )
        self.labels_, self.change_points_ = pieces.labels, np.flatnonzero(pieces.starts)[1:]
        self.switch_matrix_ = switch_probabilities(pieces, starts)
        self.n_regimes_, self._starts = len(self.estimators_), starts
        return self._finish_fit(frames)

    def _check_stored(self) -> None:
        super()._check_stored()
        check_labels(self.labels_, self.n_regimes_)
        if any(model.frame_shape_ != self.frame_shape_ for model in self.estimators_):
            raise Damaged("its regimes differ in frame shape")

    def _law(self) -> SwitchingLaw:
        regimes = tuple(model._law() for model in self.estimators_)
        return SwitchingLaw(self._screen(), regimes, self.switch_matrix_)

    def _with_law(self, law: SwitchingLaw) -> Self:
        model = copy.copy(self)
        model.estimators_ = list(map(LinearDynamicTexture._with_law, self.estimators_, law.regimes))
        return model

    def _regime(self, n_components: Order = None) -> LinearDynamicTexture:
        return LinearDynamicTexture(n_components, stabilize=self.stabilize, center=self.center)

    def _choose_min_length(self, lengths: Array) -> int:
        """Return the minimum length, given the length of each frame's take."""
        n_regimes = self.n_regimes or 1
        fitting = min(_MIN_LENGTH, int(lengths.max()), len(lengths) // max(3, 2 * n_regimes))
        length = self.min_length or max(2, fitting)
        if (usable := np.count_nonzero(lengths >= length)) < n_regimes * length:
            raise ValueError(
                f"{n_regimes} regimes with min_length={length} need at least {n_regimes * length} "
                f"frames in takes that long, but X has {usable}. Lower n_regimes or min_length, or "
                "pass a longer clip."
            )
        return length

    def _segmenter(self) -> Segmenter:
        return Segmenter(self.min_length_, self.n_features_in_, self.criterion == "likelihood")

    def _find_pieces(self, frames: Frames, starts: Array, usable: Array) -> tuple[Pieces, int]:
        rows, request = frames.rows, self.n_components
        order = request if is_int(request) else _SEARCH_ORDER
        clip = embed(
            rows, min(_RESOLVED_REGIMES * order, len(rows) - 1, rows.shape[1]), self.center
        )
        learner = Learner(self._segmenter(), order, self.center, self._regime()._estimate)
        # A take shorter than a piece says too little to found a regime. It joins one later.
        known = slice(None) if usable.all() else usable
        part, part_starts = take_frames(clip, known), starts[known]
        if self.threshold is None:
            cells = measure_cells(rows, frames.shape).take(known)
            first = first_pieces(cells, part_starts, self.min_length_, self.n_regimes)
        elif self.criterion == "max_norm":
            first = learner.greedy(part, part_starts, self.threshold**2)
        else:
            peak = rows.shape[1] * (float(rows.max()) - float(rows.min())) ** 2
            first = learner.greedy(part, part_starts, peak * 10 ** (-self.threshold / 10))
        return learner.alternate(clip, starts, first, np.flatnonzero(usable), self.max_iter)

    def _pieces(self, X: Clip, clip_ids: ArrayLike | None) -> tuple[Array, list[Regime], Pieces]:
        rows, starts = self._takes(X, clip_ids)
        regimes = self._law().observe(rows)
        return rows, regimes, self._segmenter()(regimes, self.switch_matrix_, starts)

    def predict(self, X: Clip, *, clip_ids: ArrayLike | None = None) -> Array:
        """Return the regime of each frame of the clip `X`."""
        return self._pieces(X, clip_ids)[2].labels

    def score_samples(self, X: Clip, *, clip_ids: ArrayLike | None = None) -> Array:
        """Return each frame's log-likelihood given the past, over all histories of switches."""
        rows, starts = self._takes(X, clip_ids)
        return self._law().log_densities(rows, starts)

    def _brightest(self) -> float:
        return max(model._brightest() for model in self.estimators_)

    @property
    def _n_features_out(self) -> int:
        return sum(model.n_components_ + 1 for model in self.estimators_)

    def transform(self, X: Clip) -> Array:
        """Return each frame's state in its own regime.

        Each regime has a block of columns: its states, then a 1. The other blocks hold zeros.
        """
        _, regimes, (labels, _) = self._pieces(X, None)
        blocks = [np.column_stack([observed, np.ones(len(labels))]) for _, observed, _ in regimes]
        return np.hstack([block * (labels == k)[:, None] for k, block in enumerate(blocks)])

    def inverse_transform(self, Z: ArrayLike) -> Array:
        """Return the float frames of the output of `transform`, in the training frame shape."""
        shot = _mixture(self.estimators_, self._check_states(Z))
        return Screen(self.frame_shape_, shot.mean.dtype).render([shot], len(shot.states))

    def _by_regime(self, method: str, X: Clip, clip_ids: ArrayLike | None) -> Array:
        rows, _, pieces = self._pieces(X, clip_ids)
        frames = np.empty((len(rows), *self.frame_shape_), self.estimators_[0].mean_.dtype)
        for label, (chosen, ids) in zip(
            np.unique(pieces.labels), _regime_frames(pieces), strict=True
        ):
            frames[chosen] = getattr(self.estimators_[label], method)(rows[chosen], clip_ids=ids)
        return frames

    def reconstruct(self, X: Clip, *, clip_ids: ArrayLike | None = None) -> Array:
        """Segment `X`, and return the noise-free run from each piece's first frame, as floats."""
        return self._by_regime("reconstruct", X, clip_ids)

    def denoise(self, X: Clip, *, clip_ids: ArrayLike | None = None) -> Array:
        """Segment `X`, and return each regime's estimate of its clean frames, as floats."""
        return self._by_regime("denoise", X, clip_ids)

    def forecast(self, X: Clip, n_frames: int) -> Array:
        """Return the `n_frames` float frames expected to follow `X` while its last regime lasts."""
        rows, _, (labels, starts) = self._pieces(X, None)
        return self.estimators_[labels[-1]].forecast(rows[takes(starts)[-1]], n_frames)

    def sample(
        self,
        n_samples: int,
        *,
        random_state: Seed = None,
        schedule: ArrayLike | None = None,
        blend: int = 0,
        observation_noise: bool = False,
    ) -> Array:
        """Synthesize frames in the training frame shape and dtype.

        Parameters
        ----------
        n_samples : int
            The number of frames.
        random_state : int, RandomState or Generator, optional
            Seeds the draw.
        schedule : array-like, optional
            Pairs ``(regime, n_frames)``, or one regime per frame as in `labels_`. It repeats if it
            is too short. By default, regimes follow each other and last as they did in training.
        blend : int, default=0
            The frames over which a new piece fades in. With 0 it is cut in.
        observation_noise : bool, default=False
            Whether to add each regime's white noise to the pixels.

        Returns
        -------
        frames : ndarray of shape (n_samples, ...)
        """
        rng, noise = self._sampling_rngs(random_state, observation_noise)
        return self._sample(self._shots(rng, schedule, blend), n_samples, noise)

    def stream(
        self,
        *,
        random_state: Seed = None,
        schedule: ArrayLike | None = None,
        blend: int = 0,
        observation_noise: bool = False,
    ) -> Iterator[Array]:
        """Yield the frames of `sample` one by one, without end, in constant memory."""
        rng, noise = self._sampling_rngs(random_state, observation_noise)
        return self._screen().stream(self._shots(rng, schedule, blend), noise)

    def _shots(self, rng: Rng, schedule: ArrayLike | None = None, blend: int = 0) -> Iterator[Shot]:
        check_int("blend", blend, 0)
        if schedule is None:
            return self._play(self._learned_schedule(rng), blend, rng)
        return self._play(cycle(_check_schedule(schedule, self.n_regimes_)), blend, rng)

    def _learned_schedule(self, rng: Rng) -> Iterator[tuple[int, int]]:
        pieces = pieces_of(self.labels_, self._starts)
        seen = np.array([(self.labels_[p.start], p.stop - p.start) for p in takes(pieces.starts)])
        counts = count_switches(pieces, self._starts)
        # Takes follow each other too, and the clip's end leads back to its beginning.
        ends = [self.labels_[take.stop - 1] for take in takes(self._starts)]
        np.add.at(counts, (ends, np.roll(self.labels_[self._starts], -1)), 1)
        regime = 0
        while True:
            yield regime, int(rng.choice(seen[seen[:, 0] == regime, 1]))
            regime = int(rng.choice(len(counts), p=counts[regime] / counts[regime].sum()))

    def _play(
        self, schedule: Iterator[tuple[int, int]], blend: int, rng: np.random.Generator
    ) -> Iterator[Shot]:
        playing, states = None, iter(np.zeros(0))
        for regime, length in schedule:
            model = self.estimators_[regime]
            if model is not playing:
                shots = model._shots(rng.spawn(1)[0], "random", True)
                fading, states = states, chain.from_iterable(shot.states for shot in shots)
                if playing is not None and (overlap := min(blend, length)):
                    weight = np.arange(1, overlap + 1)[:, None] / (overlap + 1)
                    old, new = (np.array(list(islice(run, overlap))) for run in (fading, states))
                    mixed = np.hstack([old * (1 - weight), 1 - weight, new * weight, weight])
                    yield _mixture([playing, model], mixed)
                    length -= overlap
                playing = model
            for part in spans(length, CHUNK):
                visible = np.array(list(islice(states, part.stop - part.start)))
                yield Shot(visible, model.mean_, model.components_, model.noise_variance_)


def _mixture(models: list[LinearDynamicTexture], weights: Array) -> Shot:
    """Return a shot whose states weigh each model's components, then its mean."""
    basis = np.vstack([part for model in models for part in (model.components_, model.mean_)])
    return Shot(weights, np.zeros_like(basis[0]), basis, models[-1].noise_variance_)


def _regime_frames(pieces: Pieces) -> Iterator[tuple[Array | slice, Array]]:
    """Yield the frames of each regime that has any, and the piece that each belongs to."""
    ids = np.cumsum(pieces.starts)
    for label in np.unique(pieces.labels):
        index = np.flatnonzero(pieces.labels == label)
        # A slice copies nothing.
        rows = slice(index[0], index[-1] + 1) if np.ptp(index) < len(index) else index
        yield rows, ids[rows]


def _check_schedule(schedule: ArrayLike, n_regimes: int) -> list[tuple[int, int]]:
    table = np.asarray(schedule)
    if table.ndim == 1 and table.size:
        runs = takes(run_starts(table))
        table = np.array([(table[run.start], run.stop - run.start) for run in runs])
    if (
        table.dtype.kind not in "iu"
        or table.shape[1:] != (2,)
        or not table.size
        or not (0 <= table[:, 0].min() <= table[:, 0].max() < n_regimes and table[:, 1].min() > 0)
    ):
        raise ValueError(
            f"schedule must hold integer pairs (regime, n_frames), or one regime per frame, with "
            f"regimes from 0 to {n_regimes - 1} and positive lengths; got {schedule!r:.80}."
        )
    return [(regime, length) for regime, length in table.tolist()]
