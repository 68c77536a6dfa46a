"""What the window remembers from one run to the next. A broken file costs only the values that are broken."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import platformdirs

from rtbss.errors import Error, Fault
from rtbss.frontend import (
    ENCODINGS,
    MAX_SOURCES,
    InputSpec,
    RunOptions,
    load_array,
    load_preset,
    parse_channels,
    preview_preset,
    replacing,
    save_preset,
)

from .edits import without_freeze

FORMAT = 1
THEMES = ("system", "light", "dark")
_FILE, _CHAIN_FILE = "window.json", "window-chain.toml"


@dataclass
class Settings:
    folder: Path = field(default_factory=lambda: platformdirs.user_config_path("rtbss"))
    options: RunOptions = field(default_factory=RunOptions)
    output: str = "default"
    recordings: str = field(default_factory=lambda: str(platformdirs.user_music_path() / "rtbss"))
    past: bool = False
    names: list[str] = field(default_factory=list)
    theme: str = "system"
    size: list[int] = field(default_factory=lambda: [1280, 720])
    trusted: list[str] = field(default_factory=list)
    """Digests of the plugin files that the user has agreed to run."""
    recent: list[str] = field(default_factory=list)
    """The folders of the recordings that were last opened."""
    complaints: list[str] = field(default_factory=list)
    """About what could not be read, for the user."""

    @property
    def presets(self) -> Path:
        """The folder of the user's own presets."""
        return self.folder / "presets"


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and "\0" not in value


def _is_list(value: Any, fits: Callable[[Any], bool]) -> bool:
    return isinstance(value, list) and all(map(fits, value))


_OWN: dict[str, Callable[[Any], bool]] = {
    "output": _is_text,
    "recordings": _is_text,
    "past": lambda value: isinstance(value, bool),
    "names": lambda value: _is_list(value, _is_text),
    "trusted": lambda value: _is_list(value, _is_text),
    "recent": lambda value: _is_list(value, _is_text),
    "theme": lambda value: value in THEMES,
    "size": lambda value: _is_list(value, lambda n: type(n) is int and 0 < n < 1 << 15) and len(value) == 2,
}
_OF_OPTIONS: dict[str, Callable[[Any], bool]] = {
    "input": lambda v: _is_list(v, _is_text) and len(v) == 2 and v[0] in ("device", "file", "demo"),
    "channels": _is_text,
    "preset": _is_text,
    "array": _is_text,
    "rate": lambda value: type(value) is int and value > 0,
    "encoding": lambda value: value in ENCODINGS,
    "sources": lambda value: value == "auto" or (type(value) is int and 1 <= value <= MAX_SOURCES),
}


def load_settings(folder: Path | None = None) -> Settings:
    settings = Settings() if folder is None else Settings(folder)
    path = settings.folder / _FILE
    try:
        table = json.loads(path.read_bytes())
        if not isinstance(table, dict) or table.get("format") != FORMAT:
            raise ValueError(f"it does not have format {FORMAT}")
    except FileNotFoundError:
        return settings
    except (OSError, ValueError, RecursionError) as error:
        complaint = f"Cannot read the settings in {path}: {error}. The defaults are in use."
        with suppress(OSError):
            complaint += f" The file is kept as {path.replace(path.with_suffix('.bak')).name}."
        settings.complaints.append(complaint)
        return settings
    given = {key: table[key] for key in _OWN | _OF_OPTIONS if table.get(key) is not None}
    usable = {key: value for key, value in given.items() if (_OWN | _OF_OPTIONS)[key](value)}
    if broken := sorted(given.keys() - usable.keys()):
        settings.complaints.append(f"Bad values in {path} are back at their defaults: {', '.join(broken)}.")
    settings = replace(settings, **{key: value for key, value in usable.items() if key in _OWN})
    settings.options = _options(usable, settings)
    return settings


def _options(table: dict[str, Any], settings: Settings) -> RunOptions:
    options = RunOptions(
        InputSpec(*table["input"]) if "input" in table else None,
        sources=table.get("sources"),
        samplerate=table.get("rate"),
        encoding=table.get("encoding", "float"),
    )
    try:
        if "channels" in table:
            options = replace(options, channels=tuple(parse_channels(table["channels"])))
        if "preset" in table:
            preset = preview_preset(settings.folder / _CHAIN_FILE)  # its code may have changed since
            options = replace(options, preset=replace(preset, name=table["preset"]))
        if "array" in table:
            options = replace(options, array=load_array(table["array"]))
    except Error as error:
        settings.complaints.append(f"Last time's setup is not restored in full. {error}")
    return options


def save_settings(settings: Settings) -> None:
    options = settings.options
    preset = None if options.preset is None else load_preset(options.preset)
    table = {"format": FORMAT} | {key: getattr(settings, key) for key in _OWN}
    table |= {
        "input": options.input and [options.input.kind, options.input.name],
        "channels": options.channels and ",".join(str(channel + 1) for channel in options.channels),
        "preset": preset and preset.name,
        "sources": options.sources,
        "array": options.array and str(options.array.path or options.array.name),
        "rate": options.samplerate,
        "encoding": options.encoding,
    }
    try:
        settings.folder.mkdir(parents=True, exist_ok=True)
        if preset is not None:
            save_preset(without_freeze(preset), settings.folder / _CHAIN_FILE)
        with replacing(settings.folder / _FILE) as file:
            file.write(json.dumps(table, indent=2).encode() + b"\n")
    except OSError as error:
        raise Fault(
            f"Cannot save the settings in {settings.folder}: {error.strerror}. Make that folder writable."
        ) from error
