"""Poles on the unit circle."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from sklearn_dyntex._steps import steps_of
from sklearn_dyntex.models._law import FrameLaw, KernelLaw, SwitchingLaw, law_of
from sklearn_dyntex.plotting._figures import GUIDE, Where, group_style, panels, pyplot

# Room around the circle, or the farthest pole, so that no marker is cut.
_MARGIN = 1.1


class PoleDisplay:
    """The poles of a model on the unit circle.

    A pole's angle is a frequency. Its motion lasts longer the nearer it is to the circle, and
    grows without bound outside it.

    Parameters
    ----------
    poles : array-like of shape (n_poles,), or list of them
        Complex poles, or those of each regime.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where the plot is.
    scatters_ : list of PathCollection
        The poles of each regime.
    circle_ : Circle
        The unit circle.

    Examples
    --------
    >>> from sklearn_dyntex import LinearDynamicTexture
    >>> from sklearn_dyntex.datasets import make_water
    >>> model = LinearDynamicTexture(10).fit(make_water(40, (24, 32), random_state=0))
    >>> PoleDisplay.from_estimator(model).scatters_[0].get_offsets().shape
    (10, 2)
    """

    def __init__(self, poles: Any) -> None:
        self.poles = poles

    @classmethod
    def from_estimator(
        cls, estimator: BaseEstimator, *, ax: Where = None, **scatter_kwargs: object
    ) -> Self:
        """Plot the poles of a fitted model, or of each regime of a `PiecewiseLDS`.

        Parameters
        ----------
        estimator : estimator
            A fitted model of whole frames, or a pipeline or search that ends in one.
        ax, **scatter_kwargs
            As in `plot`.

        Returns
        -------
        display : PoleDisplay
        """
        needs = "PoleDisplay needs a model of whole frames, such as LinearDynamicTexture"
        model = steps_of(estimator)[-1]
        law = law_of(model, FrameLaw | KernelLaw, needs)
        if isinstance(law, SwitchingLaw):
            poles = [regime.poles_ for regime in model.estimators_]
        else:
            poles = model.poles_
        return cls(poles).plot(ax, **scatter_kwargs)

    def plot(self, ax: Where = None, **scatter_kwargs: object) -> Self:
        """Draw the poles.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default, a new figure.
        **scatter_kwargs
            Passed to ``Axes.scatter``. A ``label`` tells several models on one `ax` apart.

        Returns
        -------
        self
        """
        plt = pyplot()
        has_regimes = np.iterable(self.poles) and any(np.ndim(item) > 0 for item in self.poles)
        given = self.poles if has_regimes else [self.poles]
        groups = [np.asarray(poles, dtype=complex) for poles in given]
        if not all(group.ndim == 1 and group.size and np.isfinite(group).all() for group in groups):
            raise ValueError("poles must hold finite numbers, or a list of them for each regime.")
        (ax,) = panels(ax, (1, 1), (4.8, 4.6))
        largest_modulus = max(np.abs(group).max() for group in groups)
        limit = _MARGIN * max(1, largest_modulus)
        if ax.collections:  # Poles that were plotted here before stay in view.
            limit = max(limit, ax.get_xlim()[1])
        self.circle_ = ax.add_patch(plt.Circle((0, 0), 1, fill=False, **GUIDE))
        ax.axhline(0, linestyle=":", **GUIDE)
        ax.axvline(0, linestyle=":", **GUIDE)
        self.scatters_ = []
        for index, group in enumerate(groups):
            style = group_style(len(ax.collections)) | {"s": 22, "alpha": 0.8, "zorder": 2}
            if has_regimes:
                style["label"] = f"Regime {index}"
            if "c" in scatter_kwargs:  # matplotlib refuses both spellings at once
                del style["color"]
            self.scatters_.append(ax.scatter(group.real, group.imag, **style | scatter_kwargs))
        ax.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
        ax.set(xlabel="Real part", ylabel="Imaginary part")
        ax.locator_params(nbins=5)
        _, legend_labels = ax.get_legend_handles_labels()
        if legend_labels:
            # Slow motion crowds the right of the circle, and leaves the left empty.
            ax.legend(loc="upper left", fontsize="small")
        self.ax_ = ax
        self.figure_ = ax.figure
        return self
