"""Read a control signal from CSV as spreadsheets save it."""

import codecs
import csv
import math
import re
import unicodedata
import warnings
from typing import NamedTuple

import numpy as np

from sklearn_dyntex._files import PathLike
from sklearn_dyntex.io._paths import check_source

# UTF-32 comes first, because its mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
# How .xlsx and .ods, and .xls, files begin.
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A typographic minus, and the invisible characters that pasted text brings along.
SPELLING = str.maketrans("\u2212", "-", "\ufeff\u200b\x1a")
SWITCHES = {"true": 1.0, "false": 0.0}
# A cell that is, or was meant to be, a value. A row without one is a title or a header.
VALUE = re.compile(
    r"[-+(]?[.,]?\d[^a-z]*([a-z][^a-z]*)?|true|false|[-+]?inf|nan|n/?a|null|#(n/a|\S+[!?])", re.I
)
# Rows such as 0,5 or 12,25, which are one number or two.
ONE_OR_TWO = re.compile(r"[-+]?\d+(,\d+(e[-+]?\d+)?)?%?", re.I)
# Words up to the next separator. Their spaces separate nothing.
NOTE = re.compile(r"(?<![\w.])(?!true|false)[^\W\d][^,;\t|]*", re.I)
CHOOSE_DECIMAL = "Give decimal=',' if the file has decimal commas, or decimal='.' if not."


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_control(path: PathLike, *, decimal: str | None = None) -> np.ndarray:
    """Read a control signal from a CSV file, with one row per frame and one column per input.

    The encoding, the separator, the decimal mark and any title or header rows are detected.
    Empty last columns are skipped, and so are columns of notes, with a warning. A file that can be
    read in two ways is refused.

    Parameters
    ----------
    path : str or path-like
        A text file of numbers, separated by commas, semicolons, tabs, bars or spaces.
    decimal : {".", ","}, optional
        The decimal mark, for a file that does not show it.

    Returns
    -------
    ndarray of shape (n_rows, n_inputs)
        The values, as float64.

    Raises
    ------
    OSError
        If the file is missing or cannot be opened.
    ValueError
        If a cell is empty, is not a finite number, or is ambiguous. The message names the line.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_dyntex.io import read_control
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "wind.csv")
    ...     _ = path.write_text("speed;gust\\n0,5;1\\n0,75;0\\n")
    ...     read_control(path).tolist()
    [[0.5, 1.0], [0.75, 0.0]]
    """
    return read_named_control(path, decimal)[1]


def read_named_control(path: PathLike, decimal: str | None = None) -> tuple[list[str], np.ndarray]:
    """Return the header of each input, which may be blank, and the values of `read_control`."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal={decimal!r} is not valid. Give '.' or ','.")
    file = check_source(path)
    if file.is_dir():
        raise IsADirectoryError(f"Cannot read {path}: it is a folder. Give a CSV file.")
    try:
        lines = _lines(file.read_bytes())
        separator = _separator(lines, decimal)
        names, notes, rows = _table(
            [_Row(i, _split(i, text, separator)) for i, text in lines.items()]
        )
        decimal = decimal or _decimal_mark(rows, separator)
        values = np.array(
            [[_number(row.line, cell, decimal) for cell in row.cells] for row in rows]
        )
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    if notes:
        message = f"{path}: column {' and '.join(notes)} holds text, and was skipped."
        warnings.warn(f"{message} If it is an input, write it as numbers.", stacklevel=3)
    return names, values


def match_inputs(names: list[str], values: np.ndarray, wanted: list[str]) -> np.ndarray:
    """Put columns in the order of `wanted`, if both name the same inputs."""
    names, wanted = ([name.casefold() for name in row] for row in (names, wanted))
    same = sorted(names) == sorted(set(wanted)) and len(names) == len(wanted)
    return values[:, [names.index(name) for name in wanted]] if same else values


def _lines(data: bytes) -> dict[int, str]:
    """Decode the file, and number the lines that are not comments."""
    marked = [name for name, marks in BYTE_ORDER_MARKS.items() if data.startswith(marks)]
    if not marked and b"\0" in data[:2]:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    try:
        text = data.decode(marked[0] if marked else "utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits, and the names in a header do not matter.
        text = data.decode("latin-1")
    if data.startswith(WORKBOOK_MARKS) or "\0" in text:
        raise ValueError("it is not a text file. Save the sheet as CSV.")
    text = unicodedata.normalize("NFKC", text).translate(SPELLING)
    numbered = enumerate(re.split(r"\r*\n|\r", text), 1)
    # A spreadsheet's errors, such as #N/A, start like comments but stand in for a row.
    return {i: line for i, line in numbered if not re.match(r"\s*#(?!N/A|[A-Z/0]+[!?])", line)}


def _separator(lines: dict[int, str], decimal: str | None) -> str:
    bare = {i: re.sub(r'"[^"]*"', '""', text).strip() for i, text in lines.items() if text.strip()}
    data = {i: text for i, text in bare.items() if _has_value(re.split(r'[;|,"\s]', lines[i]))}
    if not data:
        raise ValueError("it holds no numbers. Give one row of numbers per frame.")
    # The last row, because titles and headers may hold any of these characters.
    last = NOTE.sub("x", data[max(data)])
    for separator in ";\t|":
        if separator in last and 2 * sum(separator in text for text in data.values()) > len(data):
            return separator
    if re.search(r"[^,;\s] +[^,\s%]", last) and not re.search(r"\d \d{3}\b", last):
        return " "
    if decimal is None and all(ONE_OR_TWO.fullmatch(text) for text in data.values()):
        header = [text for i, text in bare.items() if i not in data]
        return "," if _has_two_columns(data, header) else ";"
    return ";" if decimal == "," and '"' not in last else ","


def _has_two_columns(data: dict[int, str], header: list[str]) -> bool:
    """Tell two columns of whole numbers from one column with decimal commas."""
    if header and "," not in header[-1]:
        return False
    if header:
        return True
    if not any("," in text for text in data.values()):
        return False
    # No whole number is written with a leading zero.
    if any(re.search(r",0\d", text) for text in data.values()):
        return False
    line, text = next((i, text) for i, text in data.items() if "," in text)
    raise ValueError(f"{text!r} on line {line} may be one number or two. {CHOOSE_DECIMAL}")


def _split(line: int, text: str, separator: str) -> list[str]:
    text = " ".join(text.split()) if separator == " " else text
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"line {line} is not CSV ({error}). Save the sheet as CSV.") from error
    return [cell.strip() for cell in cells]


def _is_value(cell: str) -> bool:
    return bool(VALUE.fullmatch(cell))


def _has_value(cells: list[str]) -> bool:
    return any(map(_is_value, cells))


def _table(rows: list[_Row]) -> tuple[list[str], list[str], list[_Row]]:
    """Return the names of the inputs and of the columns of notes, and the values' cells."""
    filled = [row for row in rows if any(row.cells)]
    first = next((i for i, row in enumerate(filled) if _has_value(row.cells)), None)
    if first is None:
        raise ValueError("it holds no numbers. Give one row of numbers per frame.")
    header, body = filled[first - 1].cells if first else [], filled[first:]
    width = max(len(cells) for cells in (header, *(row.cells for row in body)))
    header = header + [""] * (width - len(header))
    texts = [[c for row in body for c in row.cells[j : j + 1] if c] for j in range(width)]
    notes = [j for j, cells in enumerate(texts) if 2 * sum(map(_is_value, cells)) < len(cells)]
    # Between inputs, a column with a name counts even if it is empty, so that its loss is reported.
    last = max((j for j, cells in enumerate(texts) if cells and j not in notes), default=None)
    if last is None:
        notes, last = [], width - 1
    columns = [j for j in range(last + 1) if (texts[j] or header[j]) and j not in notes]
    if len(columns) == 1:
        # With one input, a blank line is how a spreadsheet saves a missing value, and a mistyped
        # first value looks much like a header.
        top = filled[first - 1].line if first else body[0].line - 1
        top -= bool(re.search(r"\d[.,]\d", "".join(header)))
        body = [row for row in rows if top < row.line <= body[-1].line]
    elif any(header) and not header[0] and _numbers_the_rows(body):
        columns = columns[1:]
    return (
        [header[j] for j in columns],
        [repr(header[j]) if header[j] else str(j + 1) for j in notes],
        [_Row(line, [cells[j] if j < len(cells) else "" for j in columns]) for line, cells in body],
    )


def _numbers_the_rows(rows: list[_Row]) -> bool:
    """Recognise the unnamed first column that pandas and R add."""
    labels = [row.cells[0] for row in rows]
    return any(labels == [str(i + base) for i in range(len(rows))] for base in (0, 1))


def _decimal_mark(rows: list[_Row], separator: str) -> str:
    """Take the mark from the first cell that can be read in only one way."""
    doubtful = None
    for line, cells in rows:
        for cell in cells:
            point, comma = _parse(cell, "."), _parse(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
            # Only sheets with semicolons use the point to group thousands.
            if point != comma and ("," in cell or separator == ";"):
                doubtful = doubtful or f"{cell!r} on line {line} may be {point:g} or {comma:g}."
    if doubtful:
        raise ValueError(f"{doubtful} {CHOOSE_DECIMAL}")
    return "."


def _parse(cell: str, decimal: str) -> float | None:
    if cell.lower() in SWITCHES:
        return SWITCHES[cell.lower()]
    group = "[ '\u2019,]" if decimal == "." else "[ '\u2019.]"
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d*"
    match = re.fullmatch(rf"([-+]?)({whole})(?:[{decimal}](\d*))?([eE][-+]?\d+)? ?(%?)", cell)
    if not match or not (match[2] or match[3]):
        return None
    sign, digits, fraction, exponent, percent = match.groups("")
    return float(f"{sign}{re.sub(group, '', digits)}.{fraction}{exponent}") / (
        100 if percent else 1
    )


def _number(line: int, cell: str, decimal: str) -> float:
    if not cell:
        raise ValueError(f"line {line} lacks a value. Give it one number per input, or delete it.")
    value = _parse(cell, decimal)
    if value is None or not math.isfinite(value):
        raise ValueError(
            f"{cell!r} on line {line} is not a finite number with the decimal mark {decimal!r}. "
            "Correct it, or remove its row or column."
        )
    return value
