"""Write a file so that it is either whole or untouched."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]
# The most that a file may decode to unless the user allows more: 20 seconds of 1080p colour.
MAX_BYTES = 4 * 2**30


def check_target(path: PathLike) -> Path:
    """Return the file that a write to `path` replaces, or say why there can be none."""
    target = Path(path).resolve()
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {path}: the folder {Path(path).parent} does not exist. Create it first."
        )
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file. Give another name.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: its folder is read-only. Choose another.")
    return target


@contextmanager
def replace_atomically(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    target = check_target(path)
    # Beside the target, because a rename is atomic only within one file system.
    scratch = target.with_name(f".dyntex-{uuid.uuid4().hex}.part")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)
