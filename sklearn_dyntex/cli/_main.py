"""Run a command, and turn whatever goes wrong into one line."""

import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from sklearn_dyntex.cli._parser import build_parser, flags_of

# The shell's convention for a program ended by Ctrl-C, and by a closed pipe.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``dyntex`` with these arguments, or the process's own, and return its exit status."""
    args = build_parser().parse_args(argv)
    flags = flags_of(args.parser)
    if hasattr(args, "dtype") and (getattr(args, "white", None) or 0) > 255:
        # Reading as uint8 would rescale the values that --white describes.
        args.dtype = args.dtype or "uint16"

    def report(level: str, message: Any) -> None:
        tqdm.write(f"dyntex: {level}: {_in_flags(str(message), flags)}", file=sys.stderr)

    try:
        with warnings.catch_warnings(), _terminate_like_interrupt():
            warnings.showwarning = lambda message, *_, **__: report("warning", message)
            args.run(args)
    except KeyboardInterrupt:
        report("error", "Interrupted. No existing file was changed.")
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED
    except MemoryError:
        report("error", "Out of memory. Shrink the job with size=, n_frames= or n_components=.")
        return 1
    except (ImportError, OSError, RuntimeError, TypeError, ValueError) as error:
        report("error", error)
        return 1
    return 0


def _in_flags(message: str, flags: dict[str, str]) -> str:
    """Put a library message on one line, with its ``name=value`` options written as flags."""

    def rewrite(match: re.Match[str]) -> str:
        if match[1] not in flags:
            return match[0]
        return flags[match[1]] + (f" {match[2]}" if match[2] and match[2] != "True" else "")

    message = message.replace("compression.decompress", "'dyntex decompress'")
    message = message.replace("persistence.load_model", "'dyntex synthesize'")
    return re.sub(r"(?<![^\s(])(\w+)=(True|[\w'\"(-]?)", rewrite, " ".join(message.splitlines()))


@contextmanager
def _terminate_like_interrupt() -> Iterator[None]:
    """Unwind on SIGTERM as on Ctrl-C, so that scratch files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
