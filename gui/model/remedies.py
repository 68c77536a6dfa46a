"""What the button beside a warning changes."""

from collections.abc import Container, Mapping
from contextlib import suppress
from typing import Any

from rtbss.errors import Error
from rtbss.frontend import MAX_SOURCES, parse_late

from .wording import advised_preset, title_of


def usable_remedy(remedy: object, text: str, presets: Container[str]) -> dict[str, Any]:
    """Fields of `RunOptions`. It may come from a session.json, so a preset is only ever a built-in one.

    A plugin's own diagnosis is just a sentence, and then the preset that it names is the remedy.
    """
    given = remedy if isinstance(remedy, Mapping) else {}
    usable: dict[str, Any] = {}
    preset = given.get("preset") if given else advised_preset(text, presets)
    if isinstance(preset, str) and preset in presets and not preset.endswith(".toml"):
        usable["preset"] = preset
    sources = given.get("sources")
    if sources == "auto" or (isinstance(sources, int) and 1 <= sources <= MAX_SOURCES):
        usable["sources"] = sources
    if isinstance(late := given.get("late"), Mapping):
        with suppress(Error):
            usable["late"] = parse_late(",".join(f"{channel}={ms}" for channel, ms in late.items()) or "none")
    return usable


def caption_of(remedy: Mapping[str, Any]) -> str:
    if "preset" in remedy:
        return f"Change to {title_of(remedy['preset'])}"
    if "sources" in remedy:
        return "Count the sources" if remedy["sources"] == "auto" else f"Set Sources to {remedy['sources']}"
    return "Correct the delay"
