"""Progress bars for work that may take long."""

from tqdm import tqdm

# Work that ends sooner than this, in seconds, shows no bar.
_DELAY = 2


def progress_bar(label: str, total: int, unit: str) -> tqdm:
    """Return a bar that appears only on a terminal, and only once the work has proved slow."""
    return tqdm(desc=label, total=total, unit=unit, delay=_DELAY, leave=False, disable=None)
