"""Changes to a chain. Each takes a preset and gives another."""

from dataclasses import replace
from itertools import count

from rtbss.errors import UsageError
from rtbss.frontend import MAX_CHAIN_LENGTH, Preset, Step, load_plugin, plugin_names
from rtbss.plugin import Plugin

_MARK = " (edited)"


def added(preset: Preset, plugin: str) -> Preset:
    if len(preset.chain) >= MAX_CHAIN_LENGTH:
        raise UsageError(f"A chain holds at most {MAX_CHAIN_LENGTH} plugins. Remove one first.")
    taken = {step.id for step in preset.chain}
    ids = (plugin if number == 1 else f"{plugin}-{number}" for number in count(1))
    return replace(preset, chain=(*preset.chain, Step(plugin, next(i for i in ids if i not in taken))))


def removed(preset: Preset, step_id: str) -> Preset:
    if not (chain := tuple(step for step in preset.chain if step.id != step_id)):
        raise UsageError("A chain needs a plugin. Add another first, or bypass this one.")
    return replace(preset, chain=chain)


def moved(preset: Preset, step_id: str, places: int) -> Preset:
    chain = list(preset.chain)
    for index, step in enumerate(preset.chain):
        if step.id == step_id:
            chain.insert(max(index + places, 0), chain.pop(index))
    return replace(preset, chain=tuple(chain))


def marked(preset: Preset) -> Preset:
    """With a name that tells it from the preset that it began as."""
    return replace(preset, name=preset.name.removesuffix(_MARK) + _MARK)


def without_freeze(preset: Preset) -> Preset:
    """For a later start: a separator that is frozen before it has learned would never separate."""
    return replace(preset, chain=tuple(map(_unfrozen, preset.chain)))


def _unfrozen(step: Step) -> Step:
    """A reverb's `freeze` means something else. No plugin file is run to find out."""
    if (
        "freeze" not in step.params
        or step.plugin not in plugin_names()
        or load_plugin(step.plugin).learn is Plugin.learn
    ):
        return step
    return replace(step, params={name: value for name, value in step.params.items() if name != "freeze"})
