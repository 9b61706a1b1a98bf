"""Progress bars for work that may take long."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

# Work that ends sooner than this, in seconds, shows no bar.
_DELAY = 2
_SECONDS_PER_TICK = 1


def progress_bar(label: str, total: int, unit: str) -> tqdm:
    """Return a bar that appears only on a terminal, and only once the work has proved slow."""
    return tqdm(desc=label, total=total, unit=unit, delay=_DELAY, leave=False, disable=None)


@contextmanager
def stage(label: str) -> Iterator[None]:
    """Show a label and a running clock, likewise, during work that has no steps to count."""
    finished = threading.Event()
    clock = tqdm(
        desc=label, bar_format="{desc}: {elapsed}", delay=_DELAY, leave=False, disable=None
    )

    def tick() -> None:
        while not finished.wait(_SECONDS_PER_TICK):
            clock.update()

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        finished.set()
        ticker.join()
        clock.close()
