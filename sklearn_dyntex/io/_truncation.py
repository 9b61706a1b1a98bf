"""Tell from a file's own structure that its end is missing.

FFmpeg takes most cut files for short ones. Frame counts cannot settle the matter, because whole
files carry wrong ones too.
"""

import os
from pathlib import Path
from typing import BinaryIO

# What a writer leaves in a RIFF header when it cannot seek back to fill in the size.
UNKNOWN_RIFF_SIZE = 0xFFFFFFFF
# Transport stream packets: plain, with a time code, and with error correction.
TRANSPORT_PACKET_SIZES = (188, 192, 204)
# Room for the padding that some tools leave after an end marker.
TAIL_BYTES = 1024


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
                return all(size % packet for packet in TRANSPORT_PACKET_SIZES)
            case "gif":
                return not _tail(file, size).rstrip(b"\0\r\n").endswith(b"\0;")
            case "apng":
                return b"IEND" not in _tail(file, size)
    return False


def _tail(file: BinaryIO, size: int) -> bytes:
    file.seek(max(size - TAIL_BYTES, 0))
    return file.read()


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
