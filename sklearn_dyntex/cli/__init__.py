"""The ``dyntex`` command: parse, call the library, report."""

from sklearn_dyntex.cli._main import main

__all__ = ["main"]
