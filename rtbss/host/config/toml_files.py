"""TOML as editors and shells really save it."""

import json
import re
import tomllib
from typing import Any

from rtbss.errors import UsageError

MAX_BYTES = 256_000
_MOST_DOTS_IN_A_LINE = 100  # tomllib's time and memory grow with the square of a dotted key's depth
_LOOKALIKES = {
    "\u2018\u2019\u201c\u201d\u201e": 'Use plain quotes, as in "text".',
    "\u00a0\u202f\u3000\u200b\ufeff": "It has an invisible character, as from a web page. Type it again.",
    "\u2212\u2013": "Use a plain - as the minus sign.",
    "\\": "Write a Windows path with / or in 'single quotes'.",
    ",": "Write decimals with a point.",
}


def decode_toml(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_BYTES:
        raise UsageError(f"It is over {MAX_BYTES // 1000} kB. `rtbss presets room` prints an example.")
    lines = re.split(r"\r*\n|\r", _text(data).rstrip("\0\x1a"))
    for number, line in enumerate(lines, 1):
        if line.count(".") > _MOST_DOTS_IN_A_LINE and not line.lstrip().startswith("#"):
            raise UsageError(f"Line {number} has over {_MOST_DOTS_IN_A_LINE} dots. Shorten it.")
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError as error:
        raise UsageError("It nests too deeply. `rtbss presets room` prints an example.") from error
    except ValueError as error:
        raise UsageError(f"It is not TOML: {str(error)[:200]}. {_cure(str(error), lines)}") from error


def _text(data: bytes) -> str:
    # TOML starts with ASCII as JSON does, so the same rule finds UTF-16 and -32, with a mark or without.
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise UsageError(f"Line {line} is not Unicode text. Save the file as UTF-8.") from error


def _cure(complaint: str, lines: list[str]) -> str:
    place = re.search(r"\(at line (\d+), column \d+\)$", complaint)
    line = lines[int(place[1]) - 1 if place else -1]
    cures = (cure for characters, cure in _LOOKALIKES.items() if set(characters) & set(line))
    return next(cures, "`rtbss presets room` prints an example.")
