"""Array profiles: which channels of an input are microphones, and where those are. Stored as TOML."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbss.audio import MAX_CHANNELS
from rtbss.dsp.directions import has_width
from rtbss.errors import UsageError
from rtbss.host.config.channels import check_channels, parse_channels
from rtbss.host.config.checks import check_setup
from rtbss.host.config.remedies import Caller, control_for, how_to_give
from rtbss.host.config.toml_files import built_in_files, check_format, check_keys, load_named
from rtbss.io.device.devices import Device

FORMAT = 1
_MAX_METRES = 10
_KINDS = {
    "format": int,
    "description": str,
    "devices": list,
    "samplerate": int,
    "channels": int,
    "microphones": str,
    "advice": str,
    "caution": str,
    "positions": list,
}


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
    path: Path | None = field(default=None, compare=False)
    """Of the user's own."""
    caution: str = ""
    """Said whenever a device is opened with this profile."""

    def pick(
        self, wanted: Sequence[int] | None, count: int, owner: str, caller: Caller = "command"
    ) -> tuple[list[int], NDArray | None]:
        """Of the `count` channels that `owner` has, those to use, and their positions if all are known."""
        if self.microphones is None:
            picked = microphones = check_channels(wanted, count, owner)
            if self.positions is not None and len(self.positions) != len(picked):
                raise UsageError(
                    f"The array {self.name!r} has {len(self.positions)} positions, and {len(picked)} "
                    f"channel(s) of {owner} are in use. Pick as many with {control_for(caller, 'channels')}."
                )
        else:
            # A recording such as input.wav holds the microphones alone.
            microphones = list(range(count) if count == len(self.microphones) else self.microphones)
            if wanted is None and max(microphones) >= count:
                raise self.too_few(count, owner, caller)
            picked = check_channels(wanted or microphones, count, owner)
        if self.positions is None or not set(picked) <= set(microphones):
            return picked, None
        positions = np.array([self.positions[microphones.index(channel)] for channel in picked])
        return picked, positions if has_width(positions) else None

    def as_table(self) -> dict[str, Any]:
        """These keys are printed by `--json` and are part of a batch's fingerprint, so they never change."""
        keys = "name description devices samplerate channels microphones positions advice"
        return {key: getattr(self, key) for key in keys.split()}

    def too_few(self, count: int, owner: str, caller: Caller) -> UsageError:
        needed = self.channels or max(self.microphones or (0,)) + 1
        return UsageError(
            f"{owner} has {count} channel(s), and the {self.description} needs {needed} for rtbss to "
            f"separate it. {self.advice or 'Check the input.'} "
            f"To use it as it is, {how_to_give(caller, 'array', 'none')}."
        )


NO_ARRAY = Array("none")
"""Turns recognition off."""


def built_in_arrays() -> list[Array]:
    return [load_array(name) for name in built_in_files("arrays")]


def recognise(device: Device) -> Array | None:
    """The profile for that device, or for the microphone that a sound server has behind it."""
    if device.is_loopback and device.endpoint and device.endpoint.card:  # the array's own headphone socket
        return None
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
    if isinstance(array, str) and array == NO_ARRAY.name:
        return NO_ARRAY
    built_in = built_in_files("arrays") | {NO_ARRAY.name: b""}
    profile = load_named("array profile", array, built_in, _parse)
    return profile if array in built_in else replace(profile, path=Path(array).absolute())


def _parse(table: dict[str, Any], path: Path) -> Array:
    check_format(table, FORMAT)
    check_keys(table, _KINDS)
    name = path.stem
    microphones = tuple(parse_channels(table["microphones"])) if "microphones" in table else None
    positions = _positions(table["positions"]) if "positions" in table else None
    if microphones is None and positions is None:
        raise UsageError('It needs microphones, as in microphones = "2-5", or positions, or both.')
    if microphones and positions and len(microphones) != len(positions):
        raise UsageError(
            f"It has {len(microphones)} microphones and {len(positions)} positions. Give one each."
        )
    stream = check_setup(table.get("samplerate", 16_000), table.get("channels", MAX_CHANNELS), 1)
    check_channels(list(microphones or (0,)), stream.channels, "Its stream")
    return Array(
        name,
        table.get("description") or f"array {name!r}",
        tuple(map(str, table.get("devices", ()))),
        table.get("samplerate"),
        table.get("channels"),
        microphones,
        positions,
        table.get("advice", ""),
        caution=table.get("caution", ""),
    )


def _positions(rows: list[Any]) -> tuple[tuple[float, ...], ...]:
    for row in rows:
        if not (isinstance(row, list) and len(row) in (2, 3) and all(type(v) in (int, float) for v in row)):
            raise UsageError(f"Each position must be [x, y] or [x, y, z], not {row!r}.")
        if not all(abs(value) <= _MAX_METRES for value in row):
            raise UsageError(f"The position {row} is not within {_MAX_METRES} m. Give positions in metres.")
    positions = tuple((*map(float, row), 0.0)[:3] for row in rows)
    if len(positions) < 2 or not has_width(np.array(positions)):
        raise UsageError("Directions need two or more positions that differ in x or y. Correct them.")
    return positions
