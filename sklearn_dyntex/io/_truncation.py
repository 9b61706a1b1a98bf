"""Tell from a file's own structure that its end is missing.

FFmpeg takes most cut files for short ones. Frame counts cannot settle the matter, because whole
files carry wrong ones too.
"""

import mmap
import os
from pathlib import Path
from typing import BinaryIO

# What a writer leaves in a RIFF header when it cannot seek back to fill in the size.
UNKNOWN_RIFF_SIZE = 0xFFFFFFFF
# The size of a transport stream packet, and how far from its end its sync byte is: plain, with a
# time code in front, and with error correction behind.
TRANSPORT_PACKETS = {188: 188, 192: 188, 204: 204}
# Enough for the largest Ogg page, and for padding after an end marker.
TAIL_BYTES = 2**16


def is_cut_short(path: Path, demuxer: str) -> bool:
    """Tell whether the file ends early. False for formats that do not record their end."""
    size = path.stat().st_size
    with path.open("rb") as file:
        match demuxer.split(",")[0]:
            case "avi":
                return _riff_end(file) > size
            case "mov":
                return _boxes_end(file) > size
            case "matroska":
                return _segment_end(file) > size
            case "mpegts":
                return not _ends_on_packet(_tail(file, size), size)
            case "mpeg":
                return not _ends_on_pack(_tail(file, size))
            case "ogg":
                return not _ends_on_last_page(_tail(file, size))
            case "yuv4mpegpipe":
                return not _ends_on_frame(file, size)
            case "gif":
                return not _reaches_trailer(file)
            case "apng":
                return b"IEND" not in _tail(file, size)
    return False


def _tail(file: BinaryIO, size: int) -> bytes:
    file.seek(max(size - TAIL_BYTES, 0))
    return file.read()


def _ends_on_packet(tail: bytes, size: int) -> bool:
    return any(
        size % length == 0 and tail[-sync:].startswith(b"G")
        for length, sync in TRANSPORT_PACKETS.items()
    )


def _ends_on_pack(tail: bytes) -> bool:
    """Walk the packets of the last pack of an MPEG program stream."""
    position = tail.rfind(b"\0\0\1\xba")
    if position < 0:
        return True
    # The pack's own header varies in length, so look for the packet that follows it.
    position = tail.find(b"\0\0\1", position + 12)
    while position >= 0 and tail.startswith(b"\0\0\1", position):
        if tail.startswith(b"\xb9", position + 3):  # The end code, which has no length.
            return True
        position += 6 + int.from_bytes(tail[position + 4 : position + 6])
    return 0 <= position <= len(tail)


def _ends_on_last_page(tail: bytes) -> bool:
    page = tail[max(tail.rfind(b"OggS\0"), 0) :]
    # The 27-byte header has an end-of-stream flag, and closes with the count of segment lengths.
    if not page.startswith(b"OggS") or len(page) < 27 or not page[5] & 4:
        return False
    return len(page) >= 27 + page[26] + sum(page[27 : 27 + page[26]])


def _ends_on_frame(file: BinaryIO, size: int) -> bool:
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        first = data.find(b"FRAME\n")
        second = data.find(b"FRAME\n", first + 1)
    return second < 0 or (size - first) % (second - first) == 0


def _reaches_trailer(file: BinaryIO) -> bool:
    """Walk the blocks of a GIF."""

    def skip_palette(flags: bytes) -> None:
        if flags and flags[0] & 0x80:
            file.seek(6 << (flags[0] & 7), os.SEEK_CUR)

    skip_palette(file.read(13)[10:])
    while (kind := file.read(1)) in (b"!", b","):
        if kind == b",":
            skip_palette(file.read(9)[8:])
        file.read(1)  # An extension's label, or an image's code size.
        while length := int.from_bytes(file.read(1)):
            file.seek(length, os.SEEK_CUR)
    return kind == b";"


def _riff_end(file: BinaryIO) -> int:
    end = 0
    while (header := file.read(8)).startswith(b"RIFF"):
        length = int.from_bytes(header[4:], "little")
        if length == UNKNOWN_RIFF_SIZE:
            break
        end = file.seek(length, os.SEEK_CUR)
    return end


def _boxes_end(file: BinaryIO) -> int:
    end = 0
    while len(header := file.read(16)) >= 8:
        length = int.from_bytes(header[:4], "big")
        if length == 1:
            length = int.from_bytes(header[8:], "big")
        # Phones append data of their own, which must not be taken for a box.
        if length < 8 or not header[4:8].isalnum():
            break
        end += length
        if end > os.fstat(file.fileno()).st_size:
            return end if header[4:8] in (b"mdat", b"moof", b"moov") else 0
        file.seek(end)
    return end


def _segment_end(file: BinaryIO) -> int:
    end = 0
    for _element in ("header", "segment"):
        file.seek(end + 4)
        field = file.read(8).ljust(8, b"\0")
        # The leading zeros of the field give its width; all ones mean an unknown length.
        width = 9 - field[0].bit_length()
        mask = (1 << 7 * width) - 1
        length = int.from_bytes(field[:width], "big") & mask
        if length == mask or width > 8:
            return 0
        end += 4 + width + length
    return end
