"""``python -m sklearn_dyntex`` is the ``dyntex`` command."""

from sklearn_dyntex.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
