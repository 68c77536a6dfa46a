"""Presets: a chain of plugins with their parameters, stored as TOML."""

import codecs
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path
from typing import Any

import tomli_w

from rtbss.errors import Fault, UsageError, unknown
from rtbss.host.parameters import checked_value, find_parameter, split_key
from rtbss.host.registry import load_plugin
from rtbss.io.atomic import replacing
from rtbss.plugin import Value

FORMAT = 1
MAX_BYTES = 1 << 20
MAX_CHAIN_LENGTH = 32


@dataclass(frozen=True)
class Step:
    """One plugin in a chain. `id` is its half of a dotted key, and differs when a plugin is used twice."""

    plugin: str
    id: str
    params: Mapping[str, Value] = field(default_factory=dict)

    def with_params(self, values: Mapping[str, object]) -> "Step":
        parameters = load_plugin(self.plugin).parameters
        checked = {
            name: checked_value(find_parameter(parameters, self.id, name), value, self.id)
            for name, value in values.items()
        }
        return replace(self, params={**self.params, **checked})


@dataclass(frozen=True)
class Preset:
    name: str
    description: str
    chain: tuple[Step, ...]

    def with_params(self, params: Mapping[str, object] | None) -> "Preset":
        """The preset with values from "plugin.parameter" keys laid over its own."""
        steps = {step.id: step for step in self.chain}
        for key, value in (params or {}).items():
            step_id, name = split_key(key)
            if step_id not in steps:
                raise unknown(f"plugin of preset {self.name!r}:", step_id, steps)
            steps[step_id] = steps[step_id].with_params({name: value})
        return replace(self, chain=tuple(steps.values()))


def preset_names() -> list[str]:
    files = resources.files("rtbss.presets").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def built_in_descriptions() -> dict[str, str]:
    """Without loading any plugin."""
    return {name: _decode(_built_in(name))["description"] for name in preset_names()}


def _built_in(name: str) -> bytes:
    return resources.files("rtbss.presets").joinpath(f"{name}.toml").read_bytes()


def as_toml(preset: Preset) -> str:
    tables = [tomli_w.dumps({"format": FORMAT, "description": preset.description})]
    for step in preset.chain:
        entry = {"plugin": step.plugin} | ({"id": step.id} if step.id != step.plugin else {})
        params = f"\n[chain.params]\n{tomli_w.dumps(dict(step.params))}" if step.params else ""
        tables.append(f"[[chain]]\n{tomli_w.dumps(entry)}{params}")
    return "\n".join(tables)


def save_preset(preset: Preset, path: Path) -> None:
    try:
        with replacing(path) as file:
            file.write(as_toml(preset).encode(errors="replace"))
    except OSError as error:
        raise Fault(f"Cannot write the preset {path}: {error.strerror}. Choose another place.") from error


def load_preset(preset: str | os.PathLike[str] | Preset) -> Preset:
    """A built-in preset by name, or the user's own by path."""
    if isinstance(preset, Preset):
        return preset
    if not isinstance(preset, str | os.PathLike):
        raise UsageError(f"preset must be a name or the path of a TOML file, not {preset!r}.")
    if isinstance(preset, str) and preset in preset_names():
        return _parse(_built_in(preset), preset)
    path = Path(preset)
    if path.suffix == "" and len(path.parts) <= 1 and not os.path.isfile(path):  # noqa: PTH113 (never raises)
        raise unknown("preset", str(preset), preset_names())
    try:
        with path.open("rb") as file:
            return _parse(file.read(MAX_BYTES + 1), path.stem)
    except OSError as error:
        raise UsageError(f"Cannot read the preset {path}: {error.strerror}. Check the path.") from error
    except UsageError as error:
        raise UsageError(f"Bad preset {path}: {error}") from error


def _parse(data: bytes, name: str) -> Preset:
    table = _decode(data)
    version = table.get("format", FORMAT)
    if version != FORMAT:
        raise UsageError(f"It has format {version!r} and this rtbss reads format {FORMAT}. Upgrade rtbss.")
    _check_keys(table, {"format": int, "description": str, "chain": list})
    entries = table.get("chain", [])
    if not 1 <= len(entries) <= MAX_CHAIN_LENGTH:
        raise UsageError(f'It needs 1 to {MAX_CHAIN_LENGTH} [[chain]] tables, each with plugin = "NAME".')
    chain = tuple(_step(entry) for entry in entries)
    ids = [step.id for step in chain]
    for step_id in ids:
        if ids.count(step_id) > 1:
            raise UsageError(f'{step_id!r} is in the chain twice. Give each its own id = "NAME".')
    return Preset(name, table.get("description", ""), chain)


def _decode(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_BYTES:
        raise UsageError("It is over 1 MB. A preset is a short TOML file; see `rtbss presets room`.")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        raise UsageError(f"Byte {error.start} is not UTF-8 text. Save the file as UTF-8.") from error
    except (ValueError, RecursionError) as error:
        raise UsageError(f"It is not TOML: {error}. `rtbss presets room` prints an example.") from error


def _step(entry: object) -> Step:
    if isinstance(entry, dict):
        _check_keys(entry, {"plugin": str, "id": str, "params": dict})
        if "plugin" in entry:
            return Step(entry["plugin"], entry.get("id") or entry["plugin"]).with_params(
                entry.get("params", {})
            )
    raise UsageError('Each [[chain]] table needs plugin = "NAME".')


def _check_keys(table: Mapping[str, object], kinds: Mapping[str, type]) -> None:
    words = {int: "a whole number", str: "text in quotes", list: "written as [[chain]]", dict: "a table"}
    for key, value in table.items():
        if key not in kinds:
            raise unknown("key", key, kinds)
        if not isinstance(value, kinds[key]):
            raise UsageError(f"{key!r} must be {words[kinds[key]]}, not {value!r}.")
