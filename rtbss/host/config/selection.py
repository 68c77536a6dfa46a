"""Picks a preset for a user who names none."""

import os
from collections.abc import Mapping

from rtbss.audio import Audio, finite
from rtbss.dsp.panning import is_panned
from rtbss.host.config.presets import Preset, built_in_descriptions, load_preset
from rtbss.plugin import Setup

ONE_CHANNEL = frozenset({"isnmf", "tri-isnmf"})


def needs_sample(preset: str | os.PathLike[str] | Preset | None, setup: Setup) -> bool:
    """Whether some audio could change what `default_preset` picks."""
    return preset is None and 1 < setup.channels < (setup.sources or 0)


def default_preset(setup: Setup, sample: Audio | None = None) -> str:
    """`sample`, (frames, channels), is audio to judge by: two seconds of sound are enough."""
    if setup.channels == 1:
        return "tri-isnmf"
    if not needs_sample(None, setup):
        return "room"
    return "esprit" if sample is not None and is_panned(finite(sample), setup.samplerate) else "crowd"


def choose_preset(
    preset: str | os.PathLike[str] | Preset | None,
    setup: Setup,
    params: Mapping[str, object] | None,
    sample: Audio | None = None,
) -> Preset:
    """The user's preset, or else the default one, with the user's parameters."""
    return load_preset(default_preset(setup, sample) if preset is None else preset).with_params(params)


def advice_on(preset: Preset) -> str:
    """A line for the user of a preset whose name promises more than it does."""
    if preset.name == "meeting" and preset.description == built_in_descriptions()["meeting"]:
        return "The preset meeting is for people who talk at once. To record a meeting, use conversation."
    return ""
