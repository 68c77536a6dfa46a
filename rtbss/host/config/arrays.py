"""Array profiles: which channels of an input are microphones, and where those are. Stored as TOML."""

import os
import tomllib
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.directions import has_width
from rtbss.errors import UsageError, unknown
from rtbss.host.config.channels import checked_channels, parse_channels
from rtbss.host.config.checks import MAX_CHANNELS, checked_setup
from rtbss.io.device.devices import Device

FORMAT = 1
_MOST_BYTES = 1 << 16
_MOST_METRES = 10
_KINDS = {
    "format": int,
    "description": str,
    "devices": list,
    "samplerate": int,
    "channels": int,
    "microphones": str,
    "advice": str,
    "positions": list,
}
_KIND_WORDS = {int: "a whole number", str: "text in quotes", list: "a list in brackets"}


@dataclass(frozen=True)
class Array:
    name: str
    description: str = ""
    devices: tuple[str, ...] = ()
    """Parts of the device names that it goes by."""
    samplerate: int | None = None
    channels: int | None = None
    """Of its whole stream."""
    microphones: tuple[int, ...] | None = None
    """Counted from 0. If None, the positions are those of whichever channels are picked."""
    positions: tuple[tuple[float, ...], ...] | None = None
    advice: str = ""
    """For an input that has too few channels."""

    def pick(self, wanted: list[int] | None, count: int, owner: str) -> tuple[list[int], NDArray | None]:
        """Of the `count` channels that `owner` has, those to use, and their positions if all are known."""
        if self.microphones is None:
            picked = microphones = checked_channels(wanted, count, owner)
            if self.positions is not None and len(self.positions) != len(picked):
                raise UsageError(
                    f"The array {self.name!r} has {len(self.positions)} positions, and {len(picked)} "
                    f"channel(s) of {owner} are in use. Pick as many with --channels."
                )
        else:
            # A recording such as input.wav holds the microphones alone.
            microphones = list(range(count) if count == len(self.microphones) else self.microphones)
            if wanted is None and max(microphones) >= count:
                raise self.too_few(count, owner)
            picked = checked_channels(wanted or microphones, count, owner)
        if self.positions is None or not set(picked) <= set(microphones):
            return picked, None
        positions = np.array([self.positions[microphones.index(channel)] for channel in picked])
        return picked, positions if has_width(positions) else None

    def too_few(self, count: int, owner: str) -> UsageError:
        needed = self.channels or max(self.microphones or (0,)) + 1
        return UsageError(
            f"{owner} has {count} channel(s), and the {self.description} needs {needed} for rtbss to "
            f"separate it. {self.advice or 'Check the input.'} To use it as it is, give --array none."
        )


NO_ARRAY = Array("none")
"""Turns recognition off."""


def built_in_arrays() -> list[Array]:
    files = sorted(resources.files("rtbss.presets").joinpath("arrays").iterdir(), key=lambda file: file.name)
    return [_parse(f.read_bytes(), f.name.removesuffix(".toml")) for f in files if f.name.endswith(".toml")]


def recognise(device: Device) -> Array | None:
    """The profile for that device, or for the microphone that a sound server has behind it."""
    names = _letters(device.name), _letters(device.behind)
    for array in built_in_arrays():
        if any(_letters(part) in name for part in array.devices for name in names):
            return array
    return None


def _letters(name: str) -> str:
    """Sound servers turn spaces and punctuation into underscores."""
    return "".join(filter(str.isalnum, name.casefold()))


def load_array(array: str | os.PathLike[str]) -> Array:
    """A built-in profile by name, or the user's own by path."""
    known = {profile.name: profile for profile in (*built_in_arrays(), NO_ARRAY)}
    if isinstance(array, str) and array in known:
        return known[array]
    path = Path(array)
    if path.suffix == "" and len(path.parts) <= 1 and not os.path.isfile(path):  # noqa: PTH113 (never raises)
        raise unknown("array", str(array), known)
    try:
        with path.open("rb") as file:
            return _parse(file.read(_MOST_BYTES + 1), path.stem)
    except OSError as error:
        raise UsageError(
            f"Cannot read the array profile {path}: {error.strerror}. Check the path."
        ) from error
    except UsageError as error:
        raise UsageError(f"Bad array profile {path}: {error}") from error


def _parse(data: bytes, name: str) -> Array:
    table = _decode(data)
    microphones = tuple(parse_channels(table["microphones"])) if "microphones" in table else None
    positions = _positions(table["positions"]) if "positions" in table else None
    if microphones is None and positions is None:
        raise UsageError('It needs microphones, as in microphones = "2-5", or positions, or both.')
    if microphones and positions and len(microphones) != len(positions):
        raise UsageError(
            f"It has {len(microphones)} microphones and {len(positions)} positions. Give one each."
        )
    stream = checked_setup(table.get("samplerate", 16_000), table.get("channels", MAX_CHANNELS), 1)
    checked_channels(list(microphones or (0,)), stream.channels, "Its stream")
    return Array(
        name,
        table.get("description") or f"array {name!r}",
        tuple(map(str, table.get("devices", ()))),
        table.get("samplerate"),
        table.get("channels"),
        microphones,
        positions,
        table.get("advice", ""),
    )


def _decode(data: bytes) -> dict[str, Any]:
    if len(data) > _MOST_BYTES:
        raise UsageError("It is over 64 kB. A profile is a short TOML file.")
    try:
        table = tomllib.loads(data.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise UsageError(f"It is not TOML in UTF-8: {error}. Correct it.") from error
    if (version := table.get("format", FORMAT)) != FORMAT:
        raise UsageError(f"It has format {version!r} and this rtbss reads format {FORMAT}. Upgrade rtbss.")
    for key, value in table.items():
        if key not in _KINDS:
            raise unknown("key", key, _KINDS)
        if not isinstance(value, _KINDS[key]):
            raise UsageError(f"{key!r} must be {_KIND_WORDS[_KINDS[key]]}, not {value!r}.")
    return table


def _positions(rows: list[Any]) -> tuple[tuple[float, ...], ...]:
    for row in rows:
        if not (isinstance(row, list) and len(row) in (2, 3) and all(type(v) in (int, float) for v in row)):
            raise UsageError(f"Each position must be [x, y] or [x, y, z], not {row!r}.")
        if not all(abs(value) <= _MOST_METRES for value in row):
            raise UsageError(f"The position {row} is not within {_MOST_METRES} m. Give positions in metres.")
    positions = tuple((*map(float, row), 0.0)[:3] for row in rows)
    if len(positions) < 2 or not has_width(np.array(positions)):
        raise UsageError("Directions need two or more positions that differ in x or y. Correct them.")
    return positions
