"""Run a command, and turn whatever goes wrong into one line."""

import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module

# The shell's convention for a program ended by Ctrl-C, and by a closed pipe.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``dyntex`` with these arguments, or the process's own, and return its exit status."""
    if argv is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # Before the work and after it there is nothing to undo, so Ctrl-C just ends the process.
        with suppress(ValueError):  # Only the main thread may say so.
            signal.signal(signal.SIGINT, signal.SIG_DFL)
    from sklearn_dyntex.cli._parser import build_parser, flags_of

    args = build_parser().parse_args(argv)
    module, name = args.run.split(".")
    run, flags = getattr(import_module(f"sklearn_dyntex.cli.{module}"), name), flags_of(args.parser)
    said = set[str]()

    def report(level: str, message: object) -> None:
        from tqdm import tqdm

        if (line := f"dyntex: {level}: {_in_flags(str(message), flags)}") not in said:
            said.add(line)
            tqdm.write(line, file=sys.stderr)

    try:
        with warnings.catch_warnings(), _unwind_on_signals():
            warnings.showwarning = lambda message, *_, **__: report("warning", message)
            run(args)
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
def _unwind_on_signals() -> Iterator[None]:
    """Raise KeyboardInterrupt on Ctrl-C and SIGTERM, so that scratch files are removed."""
    numbers = (signal.SIGINT, signal.SIGTERM) * (
        threading.current_thread() is threading.main_thread()
    )
    plain = [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]
    try:
        for number in plain:
            signal.signal(number, signal.default_int_handler)
        yield
    finally:
        for number in plain:
            signal.signal(number, signal.SIG_DFL)
