"""Describes a bundle. It runs as a program of its own, since a broken bundle can crash or hang its host.

python scanner.py BUNDLE NAME ANSWER.json
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

# Choosing a program moves the other controls, whose values rtbss would then show wrongly.
_PROGRAM_CONTROLS = ("program", "current_program")


def describe(bundle: str, name: str) -> dict[str, Any]:
    try:
        import pedalboard
    except ImportError as error:
        return {"missing": str(error)}
    try:
        plugin: Any = pedalboard.load_plugin(bundle, plugin_name=name or None, initialization_timeout=0)
    except (ImportError, RuntimeError, ValueError) as error:
        return {"refusal": " ".join(str(error).split())}
    if not plugin.is_effect:
        return {"name": plugin.name, "is_effect": False}
    controls = [
        _control(key, parameter, getattr(plugin, key))
        for key, parameter in plugin.parameters.items()
        if parameter.is_automatable and key not in _PROGRAM_CONTROLS
    ]
    return {"name": plugin.name, "is_effect": True, "maker": plugin.manufacturer_name, "controls": controls}


def _control(key: str, parameter: Any, value: Any) -> dict[str, Any]:
    """The arguments of a `Parameter`."""
    control = {"name": key, "help": parameter.name}
    if parameter.type is str:
        choices = list(dict.fromkeys(parameter.valid_values))
        return control | {"default": str(value) if str(value) in choices else choices[0], "choices": choices}
    if parameter.type is bool or sorted(parameter.valid_values) == [0, 1]:
        return control | {"default": bool(value)}
    finite = [number for number in parameter.valid_values if math.isfinite(number)] or [0.0]
    low, high = min(finite), max(finite)
    default = low if math.isnan(value) else min(max(float(value), low), high)
    return control | {
        "default": default,
        "minimum": low,
        "maximum": high,
        "unit": (parameter.label or "").strip(),
    }


if __name__ == "__main__":
    Path(sys.argv[3]).write_text(json.dumps(describe(*sys.argv[1:3])))
