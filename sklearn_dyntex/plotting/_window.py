"""Open a window, and keep time in it."""

import time
import uuid
from collections.abc import Callable
from typing import Any

from sklearn_dyntex.plotting._figures import pyplot

# Some toolkits wait a whole interval after each callback, which would add the drawing time to
# every frame. So the timer ticks this many times a frame, and the clock says when one is due.
_TICKS_PER_FRAME = 8


def _no_display() -> RuntimeError:
    return RuntimeError(
        "The editor needs a display and an interactive matplotlib backend: in a notebook, install "
        "ipympl and run `%matplotlib widget` first; otherwise use a desktop with Tk or Qt, or "
        "write the edit to a file with `dyntex synthesize --speed`."
    )


def hidden_figure(**options: Any) -> Any:
    """Return a figure that does not appear until it is shown, even in interactive mode."""
    plt = pyplot()
    try:
        with plt.ioff():
            return plt.figure(uuid.uuid4().hex, **options)
    # A backend that was asked for by name and cannot start raises its own toolkit's error.
    except Exception as error:
        raise _no_display() from error


def is_open(figure: Any) -> bool:
    """Tell whether a `hidden_figure` is still open. Its label is unique; numbers get reused."""
    return figure.get_label() in pyplot().get_figlabels()


def require_live(figure: Any) -> None:
    """Raise unless `figure` can move. Only backends with an event loop have a real timer."""
    from matplotlib.backend_bases import TimerBase

    if type(figure.canvas.new_timer()) is TimerBase:
        raise _no_display()


def show(figure: Any) -> None:
    """Show `figure`. On a desktop, wait until it is closed."""
    if hasattr(figure.canvas, "_repr_mimebundle_"):
        # A notebook widget: the kernel's loop drives it once the cell has ended.
        figure.canvas.header_visible = figure.canvas.toolbar_visible = False
        figure.canvas.manager.show()
    else:
        pyplot().show(block=True)


class FrameClock:
    """Calls `on_frame` `fps` times a second, or as often as it can, until the figure closes."""

    def __init__(self, figure: Any, fps: float, on_frame: Callable[[], None]) -> None:
        self._figure = figure
        self._on_frame = on_frame
        self._period = 1 / fps
        self._due = 0.0
        tick_milliseconds = max(1, int(1000 * self._period / _TICKS_PER_FRAME))
        self.timer = figure.canvas.new_timer(tick_milliseconds)
        self.timer.add_callback(self._tick)
        figure.canvas.mpl_connect("close_event", lambda _: self.timer.stop())

    def _tick(self) -> None:
        now = time.monotonic()
        if not is_open(self._figure):  # ipympl closes a figure with no event.
            self.timer.stop()
        elif now >= self._due:
            # Time lost to a stall is not made up in a rush.
            self._due = max(self._due, now - self._period / 2) + self._period
            self._on_frame()
