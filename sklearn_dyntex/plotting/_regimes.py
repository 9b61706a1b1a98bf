"""The timeline of a clip's regimes."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sklearn_dyntex._checks import check_number
from sklearn_dyntex._frames import Clip, take_starts
from sklearn_dyntex._statespace.takes import takes
from sklearn_dyntex._steps import steps_of
from sklearn_dyntex.models._law import SwitchingLaw, law_of
from sklearn_dyntex.plotting._figures import GUIDE, Where, group_style, panels, whole_ticks

# A bar's share of its row, which leaves a gap between regimes.
_BAR_HEIGHT = 0.7


class RegimeDisplay:
    """Which regime plays when: a row for each regime, and a bar for each stretch of it.

    Parameters
    ----------
    labels : array-like of shape (n_frames,)
        The regime of each frame.
    fps : float, optional
        The frame rate. With it, time is in seconds.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where the plot is.
    bars_ : list of PolyCollection
        The bars of each regime that occurs, in sorted order.
    change_lines_ : LineCollection
        A line wherever the regime changes.

    Examples
    --------
    >>> RegimeDisplay([0] * 50 + [1] * 25, fps=25).plot().ax_.get_xlabel()
    'Time (s)'
    """

    def __init__(self, labels: ArrayLike, *, fps: float | None = None) -> None:
        self.labels = labels
        self.fps = fps

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Clip | None = None,
        *,
        clip_ids: ArrayLike | None = None,
        fps: float | None = None,
        ax: Where = None,
    ) -> Self:
        """Plot the regimes that a fitted `PiecewiseLDS` finds.

        Parameters
        ----------
        estimator : estimator
            A fitted `PiecewiseLDS`, or a pipeline or search that ends in one.
        X : array-like of shape (n_frames, ...), optional
            A clip to segment. By default, the training clip's regimes are shown.
        clip_ids : array-like of shape (n_frames,), optional
            The take of each frame of `X`.
        fps : float, optional
            The frame rate, for time in seconds.
        ax : matplotlib Axes, optional
            As in `plot`.

        Returns
        -------
        display : RegimeDisplay
        """
        *transformers, model = steps_of(estimator)
        law_of(model, SwitchingLaw, "RegimeDisplay needs a PiecewiseLDS")
        if X is None:
            if clip_ids is not None:
                raise ValueError("clip_ids describes the frames of X. Pass X too, or neither.")
            return cls(model.labels_, fps=fps).plot(ax)
        for step in transformers:
            X = step.transform(X)
        return cls(model.predict(X, clip_ids=clip_ids), fps=fps).plot(ax)

    def plot(self, ax: Where = None) -> Self:
        """Draw the timeline.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default, a new figure.

        Returns
        -------
        self
        """
        labels = np.asarray(self.labels)
        if labels.ndim != 1 or not labels.size or (labels != labels).any():
            raise ValueError(
                f"labels must hold one regime per frame, and no NaN; got shape {labels.shape}."
            )
        if self.fps is None:
            frames_per_unit = 1.0
        else:
            check_number("fps", self.fps, 0, strict=True)
            frames_per_unit = self.fps
        names, rows = np.unique(labels, return_inverse=True)
        runs = takes(take_starts(rows, len(rows)))
        (ax,) = panels(ax, (1, 1), (8, 1.2 + 0.35 * len(names)))

        self.bars_ = []
        for row, name in enumerate(names):
            spans = [
                (run.start / frames_per_unit, (run.stop - run.start) / frames_per_unit)
                for run in runs
                if rows[run.start] == row
            ]
            # A regime keeps the colour of its poles, even if an earlier one never occurs.
            color = group_style(abs(name) if labels.dtype.kind in "iu" else row)["color"]
            band = (row - _BAR_HEIGHT / 2, _BAR_HEIGHT)
            self.bars_.append(ax.broken_barh(spans, band, facecolor=color, zorder=2))

        limits = (len(names) - 0.5, -0.5)  # The first regime is at the top.
        changes = [run.start / frames_per_unit for run in runs[1:]]
        self.change_lines_ = ax.vlines(changes, *limits, **GUIDE)
        ax.set_yticks(range(len(names)), map(str, names))
        ax.set(xlim=(0, len(labels) / frames_per_unit), ylim=limits, ylabel="Regime")
        if self.fps is None:
            ax.set_xlabel("Time (frames)")
            whole_ticks(ax.xaxis)
        else:
            ax.set_xlabel("Time (s)")
        self.ax_ = ax
        self.figure_ = ax.figure
        return self
