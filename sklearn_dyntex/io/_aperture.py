"""The part of the picture that a container says to show. PyAV does not pass it on."""

import mmap
import struct
from collections.abc import Iterator
from pathlib import Path

# Matroska's path to a video track's settings, and the pixels to cut from each of its sides.
VIDEO_PATH = (0x18538067, 0x1654AE6B, 0xAE, 0xE0)
LEFT, TOP, RIGHT, BOTTOM = 0x54CC, 0x54BB, 0x54DD, 0x54AA


def clean_aperture(path: Path, demuxer: str, width: int, height: int) -> tuple[int, ...] | None:
    """Return its width, height, left and top, or None if all is shown."""
    read = {"mov": _quicktime, "matroska": _matroska}.get(demuxer.split(",")[0])
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        try:
            w, h, x, y = (read and read(data, width, height)) or (width, height, 0, 0)
        except (ArithmeticError, LookupError, StopIteration, struct.error):
            return None
    inside = 0 <= x < x + w <= width and 0 <= y < y + h <= height
    return (w, h, x, y) if inside and (w, h) != (width, height) else None


def _quicktime(data: mmap.mmap, width: int, height: int) -> tuple[int, ...] | None:
    start = 0
    while data[start + 4 : start + 8] != b"moov":
        length, _, long = struct.unpack_from(">I4sQ", data, start)
        start += (long if length == 1 else length) or len(data)
    found = data.find(b"\0\0\0\x28clap", start, start + int.from_bytes(data[start : start + 4]))
    if found < 0:
        return None
    # Four fractions: the size, and how far its centre lies from the picture's.
    terms = struct.unpack_from(">8i", data, found + 8)
    w, h, x, y = (a / b for a, b in zip(terms[::2], terms[1::2], strict=True))
    return round(w), round(h), int(x + (width - w) / 2), int(y + (height - h) / 2)


def _elements(data: mmap.mmap, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Yield the name and extent of each EBML element. A number's leading zeros give its width."""
    while start < min(stop, len(data)):
        middle = start + 9 - data[start].bit_length()
        body = middle + 9 - data[middle].bit_length()
        length = int.from_bytes(data[middle:body]) & (1 << 7 * (body - middle)) - 1
        yield int.from_bytes(data[start:middle]), body, body + length
        start = body + length


def _matroska(data: mmap.mmap, width: int, height: int) -> tuple[int, ...]:
    found: Iterator[tuple[int, int, int]] = iter([(0, 0, len(data))])
    for wanted in VIDEO_PATH:
        found = _children(data, found, wanted)
    fields = {name: int.from_bytes(data[a:b]) for name, a, b in _elements(data, *next(found)[1:])}
    left, top, right, bottom = (fields.get(side, 0) for side in (LEFT, TOP, RIGHT, BOTTOM))
    return width - left - right, height - top - bottom, left, top


def _children(
    data: mmap.mmap, parents: Iterator[tuple[int, int, int]], name: int
) -> Iterator[tuple[int, int, int]]:
    return (child for _, a, b in parents for child in _elements(data, a, b) if child[0] == name)
