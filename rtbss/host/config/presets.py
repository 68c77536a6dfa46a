"""Presets: a chain of plugins with their parameters, stored as TOML."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path

import tomli_w

from rtbss.errors import Fault, UsageError, unknown
from rtbss.host.loader.parameters import checked_value, find_parameter, shown, split_key
from rtbss.host.loader.references import Reference
from rtbss.host.loader.registry import load_plugin
from rtbss.host.config.toml_files import MAX_BYTES, decode_toml
from rtbss.io.atomic import replacing
from rtbss.plugin import Value

FORMAT = 1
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
    files = resources.files("rtbss.presets").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def built_in_descriptions() -> dict[str, str]:
    """Without loading any plugin."""
    return {name: decode_toml(_built_in(name))["description"] for name in preset_names()}


def _built_in(name: str) -> bytes:
    return resources.files("rtbss.presets").joinpath(f"{name}.toml").read_bytes()


def as_toml(preset: Preset, folder: Path | None = None) -> str:
    """With `folder`, where the text will be kept, the paths of plugins inside it are relative."""
    tables = [tomli_w.dumps({"format": FORMAT, "description": preset.description})]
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


def notices(preset: Preset) -> list[str]:
    """A sentence for each Python file or native library that the preset runs."""
    found = (Reference.parse(step.plugin).notice for step in preset.chain)
    return list(dict.fromkeys(filter(None, found)))


def _read(preset: object, *, run_outside_code: bool) -> Preset:
    if not isinstance(preset, str | os.PathLike) or "\0" in str(preset):
        raise UsageError(f"preset must be a name or the path of a TOML file, not {shown(preset)}.")
    if isinstance(preset, str) and preset in preset_names():
        return _checked(_parse(_built_in(preset), preset, Path()), run_outside_code)
    path = Path(preset)
    if path.suffix == "" and len(path.parts) <= 1 and not os.path.isfile(path):  # noqa: PTH113 (never raises)
        raise unknown("preset", str(preset), preset_names())
    try:
        with path.open("rb") as file:
            return _checked(_parse(file.read(MAX_BYTES + 1), path.stem, path.parent), run_outside_code)
    except OSError as error:
        raise UsageError(f"Cannot read the preset {path}: {error.strerror}. Check the path.") from error
    except UsageError as error:
        raise UsageError(f"Bad preset {path}: {error}") from error


def _checked(preset: Preset, run_outside_code: bool) -> Preset:
    chain = tuple(
        step.with_params(step.params) if run_outside_code or not Reference.parse(step.plugin).notice else step
        for step in preset.chain
    )
    return replace(preset, chain=chain)


def _parse(data: bytes, name: str, folder: Path) -> Preset:
    table = decode_toml(data)
    version = table.get("format", FORMAT)
    if isinstance(version, int) and version != FORMAT:
        cure = "Upgrade rtbss." if version > FORMAT else f"Write format = {FORMAT}."
        raise UsageError(f"It has format {shown(version)} and this rtbss reads format {FORMAT}. {cure}")
    _check_keys(table, {"format": int, "description": str, "chain": list})
    entries = table.get("chain", [])
    if not 1 <= len(entries) <= MAX_CHAIN_LENGTH:
        raise UsageError(f'It needs 1 to {MAX_CHAIN_LENGTH} [[chain]] tables, each with plugin = "NAME".')
    chain = tuple(_step(entry, folder) for entry in entries)
    ids = [step.id for step in chain]
    for step_id in ids:
        if ids.count(step_id) > 1:
            raise UsageError(f'{shown(step_id)} is in the chain twice. Give each its own id = "NAME".')
    return Preset(name, table.get("description", ""), chain)


def _step(entry: object, folder: Path) -> Step:
    if isinstance(entry, dict):
        _check_keys(entry, {"plugin": str, "id": str, "params": dict}, " Parameters go under [chain.params].")
    if not (isinstance(entry, dict) and "plugin" in entry):
        raise UsageError('Each [[chain]] table needs plugin = "NAME".')
    if "id" in entry and not re.fullmatch(r"[^\s=]([^=]*[^\s=])?", entry["id"]):
        raise UsageError(f"--set could not name the id {shown(entry['id'])}. Use a word with no = in it.")
    params = entry.get("params", {})
    for key, value in params.items():
        if not isinstance(value, Value) or (isinstance(value, int) and value.bit_length() > 64):
            raise UsageError(
                f"The parameter {shown(key)} must be a number, true, false or text, not {shown(value)}. "
                "Under [chain.params], write name = value, without the plugin's name."
            )
    reference = Reference.parse(entry["plugin"].strip()).anchored(folder)
    return Step(str(reference), entry.get("id", reference.short_name), params)


def _check_keys(table: Mapping[str, object], kinds: Mapping[str, type], advice: str = "") -> None:
    words = {int: "a whole number", str: "text in quotes", list: "written as [[chain]]", dict: "a table"}
    for key, value in table.items():
        if key not in kinds:
            raise UsageError(f"{unknown('key', key, kinds)}{advice}")
        if not isinstance(value, kinds[key]):
            raise UsageError(f"{key!r} must be {words[kinds[key]]}, not {shown(value)}.")
