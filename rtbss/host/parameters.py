"""Checks users' values against the parameters that a plugin describes."""

import math
import os
from collections.abc import Iterable
from numbers import Real

import numpy as np

from rtbss.errors import UsageError, unknown
from rtbss.plugin import Parameter, Value

_SWITCH_WORDS = {"true": True, "on": True, "yes": True, "1": True}
_SWITCH_WORDS |= {"false": False, "off": False, "no": False, "0": False}


def split_key(key: object) -> tuple[str, str]:
    """The two halves of "plugin.parameter"."""
    plugin, _, name = str(key).rpartition(".")
    if not (plugin and name):
        raise UsageError(f"{key!r} names no parameter. Write it as plugin.parameter; see `rtbss plugins`.")
    return plugin, name


def find_parameter(parameters: Iterable[Parameter], plugin: str, name: str) -> Parameter:
    by_name = {parameter.name: parameter for parameter in parameters}
    if name not in by_name:
        raise unknown(f"{plugin} parameter", name, by_name)
    return by_name[name]


def describe_values(parameter: Parameter) -> str:
    """What a parameter takes, to follow "must be"."""
    if isinstance(parameter.default, bool):
        return "true or false"
    if isinstance(parameter.default, str):
        return "one of " + ", ".join(parameter.choices) if parameter.choices else "text"
    words = ["a whole number" if isinstance(parameter.default, int) else "a number"]
    if parameter.minimum is not None:
        words.append(f"from {parameter.minimum:g}")
    if parameter.maximum is not None:
        words.append(f"up to {parameter.maximum:g}")
    return " ".join(words) + (f" ({parameter.unit})" if parameter.unit else "")


def checked_value(parameter: Parameter, value: object, plugin: str) -> Value:
    """`value` in the parameter's own type. Text, as from a command line, is parsed."""
    converted: Value | None
    if isinstance(parameter.default, bool):
        converted = _SWITCH_WORDS.get(str(value).strip().lower())
    elif isinstance(parameter.default, str):
        converted = _text(parameter, value)
    else:
        converted = _number(parameter, value)
    if converted is None:
        raise UsageError(f"{plugin}.{parameter.name} must be {describe_values(parameter)}, not {value!r}.")
    return converted


def _text(parameter: Parameter, value: object) -> str | None:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    return value if isinstance(value, str) and (not parameter.choices or value in parameter.choices) else None


def _number(parameter: Parameter, value: object) -> int | float | None:
    if isinstance(value, bool | np.bool_) or not isinstance(value, str | Real):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    low = -math.inf if parameter.minimum is None else parameter.minimum
    high = math.inf if parameter.maximum is None else parameter.maximum
    if not (math.isfinite(number) and low <= number <= high):
        return None
    if isinstance(parameter.default, int):
        return int(number) if number.is_integer() else None
    return number
