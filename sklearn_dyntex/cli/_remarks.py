"""Remarks that a command gathers while it works, and prints on its closing line."""

from argparse import Namespace


def add_remark(args: Namespace, remark: str) -> None:
    """Keep a short phrase, such as "the sound was dropped", for the closing line."""
    remarks = vars(args).setdefault("remarks", [])
    if remark not in remarks:
        remarks.append(remark)


def with_remarks(args: Namespace, line: str) -> str:
    """Return the closing line followed by the remarks, with semicolons between them."""
    return "; ".join([line, *getattr(args, "remarks", [])])
