"""Tell from names which files and folders hold a clip."""

import os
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
IMAGE_SUFFIXES = TIFF_SUFFIXES | {".bmp", ".exr", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".webp"}


def natural_key(name: PathLike) -> tuple[list[str | int], str]:
    """Return a sort key that puts 2 before 10 and ignores letter case."""
    parts = re.split(r"(\d+)", str(name).casefold())
    # Text and numbers take turns, and text comes first.
    key = [int(part) if index % 2 == 1 else part for index, part in enumerate(parts)]
    # The name itself breaks ties, so that the order never depends on the file system.
    return key, str(name)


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


def check_source(path: PathLike) -> Path:
    """Return `path` if it is a folder or a readable local file with content, or say why not."""
    source = Path(path)
    if not source.exists():
        if "://" in str(path):
            raise FileNotFoundError(
                f"Cannot read {path}: only local files are opened, not URLs. Download it first."
            )
        raise FileNotFoundError(f"Cannot read {path}: there is no such file. Check the name.")
    if not os.access(source, os.R_OK):
        raise PermissionError(f"Cannot read {path}: permission denied. Make it readable.")
    if source.is_dir():
        return source
    if not source.is_file():
        raise OSError(f"Cannot read {path}: it is a pipe or a device. Save it to a file first.")
    if source.stat().st_size == 0:
        raise ValueError(f"Cannot read {path}: the file is empty. Copy or export it again.")
    return source
