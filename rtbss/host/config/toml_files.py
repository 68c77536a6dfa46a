"""Presets and array profiles: by name or by path, in TOML as editors and shells really save it."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

from rtbss.errors import UsageError, unknown
from rtbss.host.loader.parameters import shown

Parsed = TypeVar("Parsed")

MAX_BYTES = 256_000
_MAX_DOTS_IN_A_LINE = 100  # tomllib's time and memory grow with the square of a dotted key's depth
_LOOKALIKES = {
    "\u2018\u2019\u201c\u201d\u201e": 'Use plain quotes, as in "text".',
    "\u00a0\u202f\u3000\u200b\ufeff": "It has an invisible character, as from a web page. Type it again.",
    "\u2212\u2013": "Use a plain - as the minus sign.",
    "\\": "Write a Windows path with / or in 'single quotes'.",
    ",": "Write decimals with a point.",
}


def built_in_files(folder: str = "") -> dict[str, bytes]:
    """By name, from that folder of rtbss.presets."""
    files = [
        file
        for file in resources.files("rtbss.presets").joinpath(folder).iterdir()
        if file.name.endswith(".toml")
    ]
    return dict(sorted((file.name.removesuffix(".toml"), file.read_bytes()) for file in files))


def load_named(
    what: str, given: object, built_in: Mapping[str, bytes], parse: Callable[[dict[str, Any], Path], Parsed]
) -> Parsed:
    """A built-in file by name, or the user's own by path. `parse` gets its table and its path."""
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise UsageError(f"{what} must be a name or the path of a TOML file, not {shown(given)}.")
    if isinstance(given, str) and given in built_in:
        return parse(decode_toml(built_in[given]), Path(f"{given}.toml"))
    path = Path(given)
    if path.suffix == "" and len(path.parts) <= 1 and not os.path.isfile(path):  # noqa: PTH113 (never raises)
        raise unknown(what.split()[0], str(given), built_in)
    try:
        with path.open("rb") as file:
            return parse(decode_toml(file.read(MAX_BYTES + 1)), path)
    except OSError as error:
        raise UsageError(f"Cannot read the {what} {path}: {error.strerror}. Check the path.") from error
    except UsageError as error:
        raise UsageError(f"Bad {what} {path}: {error}") from error


def check_format(table: Mapping[str, Any], known: int) -> None:
    version = table.get("format", known)
    if isinstance(version, int) and version != known:
        remedy = "Upgrade rtbss." if version > known else f"Write format = {known}."
        raise UsageError(f"It has format {shown(version)} and this rtbss reads format {known}. {remedy}")


def check_keys(table: Mapping[str, object], kinds: Mapping[str, type], advice: str = "") -> None:
    words = {int: "a whole number", str: "text in quotes", list: "a list in brackets", dict: "a table"}
    for key, value in table.items():
        if key not in kinds:
            raise UsageError(f"{unknown('key', key, kinds)}{advice}")
        if not isinstance(value, kinds[key]):
            wanted = "written as [[chain]]" if key == "chain" else words[kinds[key]]
            raise UsageError(f"{key!r} must be {wanted}, not {shown(value)}.")


def decode_toml(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_BYTES:
        raise UsageError(f"It is over {MAX_BYTES // 1000} kB. `rtbss presets room` prints an example.")
    lines = re.split(r"\r*\n|\r", _text(data).rstrip("\0\x1a"))
    for number, line in enumerate(lines, 1):
        if line.count(".") > _MAX_DOTS_IN_A_LINE and not line.lstrip().startswith("#"):
            raise UsageError(f"Line {number} has over {_MAX_DOTS_IN_A_LINE} dots. Shorten it.")
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError as error:
        raise UsageError("It nests too deeply. `rtbss presets room` prints an example.") from error
    except ValueError as error:
        raise UsageError(f"It is not TOML: {str(error)[:200]}. {_remedy(str(error), lines)}") from error


def _text(data: bytes) -> str:
    # TOML starts with ASCII as JSON does, so the same rule finds UTF-16 and -32, with a mark or without.
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise UsageError(f"Line {line} is not Unicode text. Save the file as UTF-8.") from error


def _remedy(complaint: str, lines: list[str]) -> str:
    place = re.search(r"\(at line (\d+), column \d+\)$", complaint)
    line = lines[int(place[1]) - 1 if place else -1]
    remedies = (remedy for characters, remedy in _LOOKALIKES.items() if set(characters) & set(line))
    return next(remedies, "`rtbss presets room` prints an example.")
