"""Picks a preset for a user who names none."""

import os
from collections.abc import Mapping

from rtbss.errors import UsageError
from rtbss.host.presets import Preset, load_preset
from rtbss.plugin import Setup


def default_preset(setup: Setup) -> str:
    if setup.channels < max(2, setup.sources or 0):
        raise UsageError(
            f"No preset separates {setup.sources or 'several'} sources from {setup.channels} channel(s). "
            "Use at least as many microphones as sources, and two or more."
        )
    return "room"


def choose_preset(
    preset: str | os.PathLike[str] | Preset | None, setup: Setup, params: Mapping[str, object] | None
) -> Preset:
    """The user's preset, or else the default one, with the user's parameters."""
    return load_preset(default_preset(setup) if preset is None else preset).with_params(params)
