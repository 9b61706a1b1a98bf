"""Import matplotlib at first use, and find the axes that a display draws on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sklearn_dyntex._statespace.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Where a display draws: on one Axes, on one for each panel, or in a new figure.
Where: TypeAlias = "Axes | Sequence[Axes] | Array | None"
# Reference lines stay behind the data in a quiet grey.
GUIDE: dict[str, Any] = {"color": "0.55", "linewidth": 0.8, "zorder": 1}
# Groups differ in shape too, for print and for when the ten default colours run out.
_MARKERS = "os^DvPX"


def pyplot() -> Any:
    """Return ``matplotlib.pyplot``, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots and the editor need matplotlib. Install the plot extra: in the project's "
            'folder, run pip install ".[plot]".'
        ) from error
    return plt


def panels(ax: Where, shape: tuple[int, int], size: tuple[float, float], count: int = 0) -> Array:
    """Return a flat array of axes: in a new figure, in the place of one `ax`, or those given.

    `count` is how many cells of the grid are used, if not all. `size` is a new figure's, in inches.
    """
    plt, count = pyplot(), count or shape[0] * shape[1]
    if ax is None:
        figure = plt.figure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(*shape)
    else:
        given = np.asarray(ax, dtype=object).ravel()
        all_axes = all(isinstance(item, plt.Axes) for item in given)
        if all_axes and len(given) == count:
            return given
        if not all_axes or len(given) != 1 or given[0].get_subplotspec() is None:
            wanted = "one matplotlib Axes" if count == 1 else f"{count} Axes, or a subplot to split"
            raise ValueError(f"ax must be {wanted}; got {len(given)} of type {_types(given)}.")
        figure, grid = given[0].figure, given[0].get_subplotspec().subgridspec(*shape)
        given[0].set_axis_off()
    return np.array([figure.add_subplot(grid[index]) for index in range(count)], dtype=object)


def _types(items: Array) -> str:
    return ", ".join(sorted({type(item).__name__ for item in items}))


def group_style(index: int) -> dict[str, Any]:
    """Return the colour and marker of a regime or class."""
    return {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)]}


def whole_ticks(*axes: Any) -> None:
    """Keep the ticks of axes that count things on integers."""
    for axis in axes:
        axis.set_major_locator(
            pyplot().MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        )
