"""Store a clip as its model and its quantised innovations, or send it frame by frame."""

from sklearn_dyntex.compression._file import compress, decompress
from sklearn_dyntex.compression._file import open_clip as open_clip
from sklearn_dyntex.compression._packets import FrameDecoder, FrameEncoder
from sklearn_dyntex.compression._size import storage_count

__all__ = ["FrameDecoder", "FrameEncoder", "compress", "decompress", "storage_count"]
