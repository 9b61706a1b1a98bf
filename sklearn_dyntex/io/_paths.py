"""Tell from names which files and folders hold a clip."""

import re
from pathlib import Path

from sklearn_dyntex._files import PathLike

VIDEO_SUFFIXES = frozenset(
    {".3gp", ".apng", ".asf", ".avi", ".dv", ".flv", ".gif", ".m2ts", ".m2v", ".m4v", ".mkv"}
    | {".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".ogv", ".ts", ".vob", ".webm", ".wmv"}
    | {".y4m"}
)
TIFF_SUFFIXES = frozenset({".tif", ".tiff"})
ARRAY_SUFFIXES = frozenset({".mat", ".npy"})
IMAGE_SUFFIXES = TIFF_SUFFIXES | {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".webp"}


def natural_key(name: PathLike) -> tuple[list[str | int], str]:
    """Return a sort key that puts 2 before 10 and ignores letter case."""
    parts = re.split(r"(\d+)", str(name).casefold())
    # The name itself breaks ties, so that the order never depends on the file system.
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], str(name)


def list_images(folder: Path) -> list[Path]:
    """Return the visible images of a folder in natural order."""
    images = (file for file in folder.iterdir() if _is_image(file))
    return sorted(images, key=lambda file: natural_key(file.stem + "\0" + file.suffix))


def is_clip(path: PathLike) -> bool:
    """Tell whether `path` is a visible video, stack or array file, or a folder of images."""
    path = Path(path)
    if path.name.startswith(".") and path.name != "..":
        return False
    if path.is_dir():
        return any(_is_image(file) for file in path.iterdir())
    return path.suffix.lower() in VIDEO_SUFFIXES | TIFF_SUFFIXES | ARRAY_SUFFIXES


def _is_image(file: Path) -> bool:
    return not file.name.startswith(".") and file.suffix.lower() in IMAGE_SUFFIXES
