"""Messages go to standard error, as plain text: standard output may be carrying sound."""

import json
import logging
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress


def say(message: str) -> None:
    with suppress(OSError):  # a terminal that has closed must not keep the files from being finished
        print(printable(message), file=sys.stderr, flush=True)


class Sayer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def complain(error: Exception) -> None:
    say(f"Error: {error}")


def printable(text: str) -> str:
    """With control characters spelt out, so that a file's name cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def print_table(rows: Iterable[Sequence[object]]) -> None:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(len(cell) for cell in column) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))
