from fractions import Fraction

import av
import numpy as np
import pytest


@pytest.fixture
def clip():
    """Twenty smooth colour frames of 32 x 48 that drift and have no symmetry."""
    t, y, x, c = np.ogrid[:20, :32, :48, :3]
    return (128 + 90 * np.sin(x / 13 + y / 9 + t / 3 + 2 * c)).astype(np.uint8)


@pytest.fixture
def ramp():
    """Thirty flat frames whose value is eight times their index."""
    return np.tile(8 * np.arange(30, dtype=np.uint8)[:, None, None, None], (1, 16, 16, 3))


@pytest.fixture
def make_video(tmp_path):
    """Encode frames with PyAV alone, by default without loss."""

    def make(
        name, frames, codec="ffv1", layout="bgr0", *, rate=25, times=None, muxing=None, **tags
    ):
        path = tmp_path / name
        frames = [
            av.VideoFrame.from_ndarray(frame, "rgb24") if isinstance(frame, np.ndarray) else frame
            for frame in frames
        ]
        with av.open(str(path), "w", container_options=muxing or {}) as output:
            stream = output.add_stream(codec, rate)
            context = stream.codec_context
            context.width, context.height, context.pix_fmt = (
                frames[0].width,
                frames[0].height,
                layout,
            )
            for tag, value in tags.items():
                setattr(stream.codec_context, tag, value)
            for index, frame in enumerate(frames):
                frame.pts, frame.time_base = times[index] if times else index, Fraction(1, rate)
                output.mux(stream.encode(frame))
            output.mux(stream.encode())
        return path

    return make
