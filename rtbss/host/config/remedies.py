"""Words a remedy in the terms of whoever started the run."""

from typing import Literal

Caller = Literal["command", "python", "window"]

_CONTROLS = {"channels": "tick them under Channels", "device": "choose it under Input"}


def remedy_for(plugin: str, diagnosis: str, *, is_limited: bool) -> dict[str, object]:
    """What a plugin's diagnosis advises, as options. `is_limited`: it can count, and was given a number."""
    match plugin, diagnosis:
        case "room", "too-many-sources":
            return {"preset": "conversation", "sources": "auto"}
        case "room", "held-notes":
            return {"preset": "music"}
        case "bleed", "not-close-microphones":
            return {"preset": "room"}
        case _, "too-many-sources" if is_limited:
            return {"sources": "auto"}
    return {}


def how_to_overwrite(caller: Caller) -> str:
    """For the middle of a sentence. The window never does."""
    return {"command": "add --overwrite", "python": "give overwrite=True", "window": ""}[caller]


def how_to_pick_one(caller: Caller) -> str:
    """Of the channels, to follow "as with"."""
    python = 'audio[:, :1], or channels="1" for listen'
    return {"command": "--channels 1", "python": python, "window": "Channels set to 1"}[caller]


def control_for(caller: Caller, option: str) -> str:
    """As in "--channels", to follow "with"."""
    return {"command": f"--{option}", "python": f"{option}=...", "window": option.capitalize()}[caller]


def how_to_give(caller: Caller, option: str, value: object = None) -> str:
    """As in "give --array none", for the middle of a sentence."""
    if caller == "python":
        shown = "..." if value is None else repr(value if isinstance(value, int) else str(value))
        return f"give {option}={shown}"
    if caller == "window" and option == "sources" and value is not None:
        return f"set Sources to {value}"
    flag = f"--{option}" if value is None else f"--{option} {value}"
    return _CONTROLS.get(option, f"start `rtbss gui` with {flag}") if caller == "window" else f"give {flag}"
