"""What is decided for a whole recording before it is separated: its channels, their delays, its preset."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rtbss.dsp.alignment.delays import find_delays
from rtbss.dsp.proximity import has_close_microphones
from rtbss.events import EventQueue
from rtbss.host.analysis.rig import (
    advise_bleed,
    advise_late,
    as_late,
    compares_channels,
    is_for_an_array,
    is_known_array,
)
from rtbss.host.builder.unusable_channels import usable_channels
from rtbss.host.config.checks import check_setup
from rtbss.host.config.late_channels import describe_late, how_to_give_late, late_frames
from rtbss.host.config.options import RunOptions
from rtbss.host.config.presets import load_preset
from rtbss.io.read.files import AudioFile
from rtbss.io.read.joining import open_file, open_microphones
from rtbss.io.read.shifted import Advanced
from rtbss.plugin import Recording

_MAX_BLEED_CHANNELS = 32


def open_whole(paths: Sequence[Path], options: RunOptions) -> AudioFile:
    """One file, or the files that are the channels of one recording."""
    if len(paths) == 1:
        return open_file(paths[0], options.raw, options.tracks)
    return open_microphones(
        paths, options.raw, options.tracks, align=options.late is None and not is_known_array(options)
    )


def prepare_whole(
    options: RunOptions,
    recording: Recording,
    samplerate: int,
    picked: Sequence[int],
    events: EventQueue,
    *,
    live: bool = False,
) -> tuple[RunOptions, Recording, list[int]]:
    """The options to run with, the recording to separate, and which of the `picked` channels it still has.

    If it is to be run `live`, a delay or a better preset is only advised. The order matters: a late
    microphone looks like no microphone until it is lined up, and bleed keeps every channel.
    """
    check_setup(samplerate, len(picked), options.source_count)
    preset = None if options.preset is None else load_preset(options.preset)
    is_unknown = len(picked) > 1 and not is_known_array(options)
    found = {}
    if is_unknown and options.late is None and (preset is None or compares_channels(preset)):
        found = as_late(find_delays(recording, samplerate), picked)
    frames = late_frames(options.late or found, picked, samplerate)
    aligned = Advanced(recording, dict(enumerate(frames)))
    if is_unknown and (preset is None or is_for_an_array(preset)):
        options = _choose_bleed(options, aligned, samplerate, events, live)
    kept = usable_channels(options, aligned, samplerate, picked, events)
    if found := {number: milliseconds for number, milliseconds in found.items() if number - 1 in kept}:
        if live or options.model is not None:  # a saved model has learned the channels as they were
            advise_late(found, options, events)
            frames = [0] * len(picked)
        else:
            remedy = how_to_give_late(options.caller, {})
            events.post(
                "change", f"{describe_late(found)}. That is corrected; {remedy} to leave it as it is."
            )
    columns = {column: frames[column] for column, channel in enumerate(picked) if channel in kept}
    is_untouched = len(kept) == len(picked) and not any(frames)
    return options, recording if is_untouched else Advanced(recording, columns), kept


def _choose_bleed(
    options: RunOptions, recording: Recording, samplerate: int, events: EventQueue, live: bool
) -> RunOptions:
    if not has_close_microphones(recording, samplerate):
        return options
    channels = recording[:0].shape[1]
    fits = channels <= _MAX_BLEED_CHANNELS and options.sources in (None, "auto", channels)
    if fits and not live and _leaves_the_choice(options):
        events.post("info", "Using the preset bleed, as each source has a microphone of its own.")
        return replace(options, preset="bleed")
    advise_bleed(options, events)
    return options


def _leaves_the_choice(options: RunOptions) -> bool:
    """Whether nothing that the user gave belongs to the usual preset."""
    has_other_params = not all(str(key).startswith("bleed.") for key in options.params or ())
    given = options.preset, options.model, options.save_model
    return all(one is None for one in given) and not (options.examples or has_other_params)
