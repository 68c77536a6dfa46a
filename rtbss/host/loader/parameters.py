"""Checks users' values against the parameters that a plugin describes."""

import math
import os
import re
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real

import numpy as np

from rtbss.errors import UsageError, unknown
from rtbss.plugin import Parameter, Value

_SWITCH_WORDS = {"true": True, "on": True, "yes": True, "1": True}
_SWITCH_WORDS |= {"false": False, "off": False, "no": False, "0": False}


def shown(value: object) -> str:
    """A user's value for a message, cut short if it is long."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # Python refuses to print thousands of digits or levels
        return "something that long"
    return text if len(text) <= 80 else f"{text[:77]}..."


def split_key(key: object) -> tuple[str, str]:
    """The two halves of "plugin.parameter"."""
    plugin, _, name = str(key).rpartition(".")
    if not (plugin and name):
        raise UsageError(f"{shown(key)} names no parameter. Write plugin.parameter; see `rtbss plugins`.")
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
        words.append(f"from {parameter.minimum:.10g}")
    if parameter.maximum is not None:
        words.append(f"up to {parameter.maximum:.10g}")
    return " ".join(words) + (f" ({parameter.unit})" if parameter.unit else "")


def check_value(parameter: Parameter, value: object, plugin: str) -> Value:
    """`value` in the parameter's own type. Text, as from a command line, is parsed."""
    converted = _converted(parameter, value)
    if converted is None:
        raise UsageError(
            f"{plugin}.{parameter.name} must be {describe_values(parameter)}, not {shown(value)}."
            + _suggestion(parameter, value)
        )
    return converted


def declaration_flaw(parameters: object, plugin: str) -> str:
    """What is wrong with a plugin's `parameters`, if anything: every front end relies on them."""
    if not (isinstance(parameters, tuple | list) and all(isinstance(one, Parameter) for one in parameters)):
        return "`parameters` must be a tuple of Parameter, with a comma after a single one."
    names = [parameter.name for parameter in parameters]
    for parameter in parameters:
        name, default = parameter.name, parameter.default
        if not (isinstance(name, str) and re.fullmatch(r"[\w-]+", name)) or names.count(name) > 1:
            return f"the name {name!r} must be used once, and have only letters, digits, _ and -."
        bounds = [bound for bound in (parameter.minimum, parameter.maximum) if bound is not None]
        if not (isinstance(default, Value) and all(isinstance(bound, int | float) for bound in bounds)):
            return f"{name} needs a bool, int, float or str as its default, and plain numbers as bounds."
        choices = parameter.choices
        if not isinstance(choices, tuple | list) or not all(
            isinstance(text, str) for text in (parameter.help, parameter.unit, *choices)
        ):
            return f"the help, unit and choices of {name} must be text."
        if _converted(parameter, default) is None:
            return f"{plugin}.{name} must be {describe_values(parameter)}, and its default is {default!r}."
    return ""


def _converted(parameter: Parameter, value: object) -> Value | None:
    if isinstance(parameter.default, bool):
        if isinstance(value, str):
            return _SWITCH_WORDS.get(value.strip().lower())
        return bool(value) if isinstance(value, int | np.integer | np.bool_) and value in (0, 1) else None
    if isinstance(parameter.default, str):
        text = os.fspath(value) if isinstance(value, os.PathLike) else value
        return (
            text if isinstance(text, str) and (not parameter.choices or text in parameter.choices) else None
        )
    number = _number(value)
    return None if number is None or (nearest := _nearest(parameter, number)) != number else nearest


def _number(value: object) -> float | None:
    if isinstance(value, bool | np.bool_) or not isinstance(value, str | Real):
        return None
    try:
        # Documents and word processors put a true minus sign in "-20".
        number = float(value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _nearest(parameter: Parameter, number: float) -> int | float:
    low = -math.inf if parameter.minimum is None else parameter.minimum
    high = math.inf if parameter.maximum is None else parameter.maximum
    if isinstance(parameter.default, int):
        return int(min(max(round(number), np.ceil(low)), np.floor(high)))
    return float(min(max(number, low), high))


def _suggestion(parameter: Parameter, value: object) -> str:
    if isinstance(parameter.default, bool | str):
        words = parameter.choices if isinstance(parameter.default, str) else ("true", "false")
        close = get_close_matches(value.strip().lower()[:80], words, n=1) if isinstance(value, str) else []
        return f" Did you mean {close[0]!r}?" if close else ""
    if (number := _number(value)) is not None:
        return f" The nearest valid value is {_nearest(parameter, number):.10g}."
    if isinstance(value, str) and _number(value.replace(",", ".")) is not None:
        return " Write decimals with a point, and thousands with no separator."
    return ""
