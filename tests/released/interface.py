"""Describes what programs rely on: signatures, flags, parameters and the keys of `--json`."""

import dataclasses
import inspect
import json

import typer

import rtbss
from rtbss import plugin
from rtbss.cli.main import app

LISTINGS = (
    "arrays",
    "devices",
    "plugins",
    "plugins show sos",
    "plugins check thru",
    "presets",
    "presets meeting",
    "doctor --preset thru --duration 0.1",
)


def signature(function):
    """Each argument's name, its position if it has one, and its default."""
    return {
        one.name: [
            None if one.kind is one.KEYWORD_ONLY else position,
            "required" if one.default is one.empty else repr(one.default),
        ]
        for position, one in enumerate(inspect.signature(function).parameters.values())
    }


def members(kind):
    names = {*vars(kind), *inspect.get_annotations(kind)}
    found = {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith("_")}
    if dataclasses.is_dataclass(kind) or "__init__" in vars(kind):
        found["__init__"] = kind.__init__
    return {name: signature(value) if inspect.isfunction(value) else {} for name, value in found.items()}


def python_interface():
    classes = (rtbss.Stream, plugin.Parameter, plugin.Plugin, plugin.Reading, plugin.Setup)
    return {
        "names": dict.fromkeys([*rtbss.__all__, *(f"plugin.{name}" for name in plugin.__all__)], True),
        "separate": signature(rtbss.separate),
        "listen": signature(rtbss.listen),
    } | {kind.__name__: members(kind) for kind in classes}


def flags(command=None):
    """For each command, its flags and whether each takes a value."""
    command = command or typer.main.get_command(app)
    own = {
        flag: not getattr(one, "is_flag", False)
        for one in command.params
        for flag in (*one.opts, *one.secondary_opts)
        if flag.startswith("-")
    }
    return own | {name: flags(each) for name, each in getattr(command, "commands", {}).items()}


def keys(value):
    """The keys of some JSON at every depth. A list stands for all of its items."""
    if isinstance(value, list):
        return {key: inner for item in value for key, inner in keys(item).items()}
    return {key: keys(inner) for key, inner in value.items()} if isinstance(value, dict) else {}


def printed_keys(cli):
    return {listing: keys(json.loads(cli(*listing.split(), "--json").stdout)) for listing in LISTINGS}


def parameters(cli):
    """For each plugin, its parameters with their types."""
    return {
        row["name"]: {one["name"]: type(one["default"]).__name__ for one in row["parameters"]}
        for row in json.loads(cli("plugins", "--json").stdout)
    }


def missing(released, present, path=""):
    """What `present` lacks of `released`, or has in another form. It may have more."""
    if not (isinstance(released, dict) and isinstance(present, dict)):
        return [] if released == present else [f"{path}: {released!r} became {present!r}"]
    return [
        flaw
        for key, value in released.items()
        for flaw in (missing(value, present[key], f"{path}/{key}") if key in present else [f"{path}/{key}"])
    ]
