"""Presets: a chain of plugins with their parameters, stored as TOML."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from rtbss.audio import MIN_RATE
from rtbss.errors import Fault, UsageError, unknown
from rtbss.host.config.checks import check_setup
from rtbss.host.config.toml_files import built_in_files, check_format, check_keys, decode_toml, load_named
from rtbss.host.loader.parameters import check_value, find_parameter, shown, split_key
from rtbss.host.loader.references import Reference
from rtbss.host.loader.registry import load_plugin
from rtbss.io.atomic import replacing
from rtbss.plugin import Value

FORMAT = 1
MAX_CHAIN_LENGTH = 32
SITUATIONS = {
    "conversation": "People around one array, mostly in turns, however many",
    "bleed": "A microphone for each person or instrument",
    "room": "Two or three people at once, to listen to as they speak",
    "music": "Instruments before one array",
    "sos": "A desk mix with no more sources than channels",
    "esprit": "A desk mix with more sources than channels",
    "tri-isnmf": "One channel",
}
"""By preset. Users know their situation and not our methods, so every list of presets starts with these."""


@dataclass(frozen=True)
class Step:
    """One plugin in a chain. `id` is its half of a dotted key, and differs when a plugin is used twice."""

    plugin: str
    id: str
    params: Mapping[str, Value] = field(default_factory=dict)

    def with_params(self, values: Mapping[str, object]) -> "Step":
        parameters = load_plugin(self.plugin).parameters
        checked = {
            name: check_value(find_parameter(parameters, self.id, name), value, self.id)
            for name, value in values.items()
        }
        return replace(self, params={**self.params, **checked})


@dataclass(frozen=True)
class Preset:
    name: str
    description: str
    chain: tuple[Step, ...]
    sources: int | str | None = None
    """A number or "auto", for a caller who gives none."""

    def with_params(self, params: Mapping[str, object] | None) -> "Preset":
        """The preset with values from "plugin.parameter" keys laid over its own."""
        if not isinstance(params, Mapping | None):
            raise UsageError(f'params must be like {{"plugin.parameter": value}}, not {shown(params)}.')
        steps = {step.id: step for step in self.chain}
        for key, value in (params or {}).items():
            step_id, name = split_key(key)
            if step_id not in steps:
                raise unknown(f"plugin of preset {self.name!r}:", step_id, steps)
            steps[step_id] = steps[step_id].with_params({name: value})
        return replace(self, chain=tuple(steps.values()))


def preset_names() -> list[str]:
    return list(built_in_files())


def built_in_descriptions() -> dict[str, str]:
    """Those for a situation first. No plugin is loaded."""
    files = built_in_files()
    return {name: decode_toml(files[name])["description"] for name in [*SITUATIONS, *files] if name in files}


def as_toml(preset: Preset, folder: Path | None = None) -> str:
    """With `folder`, where the text will be kept, the paths of plugins inside it are relative."""
    sources = {} if preset.sources is None else {"sources": preset.sources}
    tables = [tomli_w.dumps({"format": FORMAT, "description": preset.description} | sources)]
    for step in preset.chain:
        reference = Reference.parse(step.plugin)
        entry = {"plugin": str(reference if folder is None else reference.seen_from(folder))}
        if step.id != reference.short_name:
            entry["id"] = step.id
        params = f"\n[chain.params]\n{tomli_w.dumps(dict(step.params))}" if step.params else ""
        tables.append(f"[[chain]]\n{tomli_w.dumps(entry)}{params}")
    return "\n".join(tables)


def save_preset(preset: Preset, path: Path) -> None:
    try:
        with replacing(path) as file:
            file.write(as_toml(preset, path.parent).encode(errors="replace"))
    except OSError as error:
        raise Fault(f"Cannot write the preset {path}: {error.strerror}. Choose another place.") from error


def load_preset(preset: str | os.PathLike[str] | Preset) -> Preset:
    """A built-in preset by name, or the user's own by path. Loads its plugins, to check their parameters."""
    return preset if isinstance(preset, Preset) else _read(preset, run_outside_code=True)


def preview_preset(preset: str | os.PathLike[str]) -> Preset:
    """Runs no Python file or native library that the preset names, so their parameters are unchecked."""
    return _read(preset, run_outside_code=False)


def code_warnings(preset: Preset) -> list[str]:
    """A sentence for each Python file or native library that the preset runs."""
    found = (Reference.parse(step.plugin).notice for step in preset.chain)
    return list(dict.fromkeys(filter(None, found)))


def _read(preset: object, *, run_outside_code: bool) -> Preset:
    return load_named(
        "preset", preset, built_in_files(), lambda *file: _checked(_parse(*file), run_outside_code)
    )


def _checked(preset: Preset, run_outside_code: bool) -> Preset:
    chain = tuple(
        step.with_params(step.params) if run_outside_code or not Reference.parse(step.plugin).notice else step
        for step in preset.chain
    )
    return replace(preset, chain=chain)


def _parse(table: dict[str, Any], path: Path) -> Preset:
    check_format(table, FORMAT)
    check_keys(table, {"format": int, "description": str, "sources": object, "chain": list})
    if "sources" in table:
        table["sources"] = check_setup(MIN_RATE, 1, table["sources"]).sources or "auto"
    entries = table.get("chain", [])
    if not 1 <= len(entries) <= MAX_CHAIN_LENGTH:
        raise UsageError(f'It needs 1 to {MAX_CHAIN_LENGTH} [[chain]] tables, each with plugin = "NAME".')
    chain = tuple(_step(entry, path.parent) for entry in entries)
    ids = [step.id for step in chain]
    for step_id in ids:
        if ids.count(step_id) > 1:
            raise UsageError(f'{shown(step_id)} is in the chain twice. Give each its own id = "NAME".')
    return Preset(path.stem, table.get("description", ""), chain, table.get("sources"))


def _step(entry: object, folder: Path) -> Step:
    if isinstance(entry, dict):
        check_keys(entry, {"plugin": str, "id": str, "params": dict}, " Parameters go under [chain.params].")
    if not (isinstance(entry, dict) and "plugin" in entry):
        raise UsageError('Each [[chain]] table needs plugin = "NAME".')
    if "id" in entry and not re.fullmatch(r"[^\s=]([^=]*[^\s=])?", entry["id"]):
        raise UsageError(
            f"No parameter could be set by the id {shown(entry['id'])}. Use a word with no = in it."
        )
    params = entry.get("params", {})
    for key, value in params.items():
        if not isinstance(value, Value) or (isinstance(value, int) and value.bit_length() > 64):
            raise UsageError(
                f"The parameter {shown(key)} must be a number, true, false or text, not {shown(value)}. "
                "Under [chain.params], write name = value, without the plugin's name."
            )
    reference = Reference.parse(entry["plugin"].strip()).anchored(folder)
    return Step(str(reference), entry.get("id", reference.short_name), params)
