"""What can be decided for a whole recording before it is separated: its channels' delays, and its preset."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rtbss.dsp.alignment.delays import find_delays
from rtbss.dsp.proximity import CloseMicrophoneTest, spread_excerpts
from rtbss.events import EventQueue
from rtbss.host.analysis.rig import (
    advise_bleed,
    advise_late,
    as_late,
    compares_channels,
    is_for_an_array,
    is_known_array,
)
from rtbss.host.config.checks import check_setup
from rtbss.host.config.late_channels import describe_late, how_to_give_late, late_frames
from rtbss.host.config.options import RunOptions
from rtbss.host.config.presets import load_preset
from rtbss.io.read.files import AudioFile
from rtbss.io.read.joining import open_file, open_microphones
from rtbss.io.read.shifted import Advanced
from rtbss.plugin import Recording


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
) -> tuple[RunOptions, Recording]:
    """`recording` has the `picked` channels. If it is to be run `live`, what is found is only advised."""
    sources = check_setup(samplerate, len(picked), options.source_count).sources
    preset = None if options.preset is None else load_preset(options.preset)
    is_unknown = len(picked) > 1 and not is_known_array(options)
    late = options.late or {}
    if is_unknown and options.late is None and (preset is None or compares_channels(preset)):
        found = as_late(find_delays(recording, samplerate), picked)
        # A saved model has learned the channels as they were.
        if found and (live or options.model is not None):
            advise_late(found, options, events)
        elif late := found:
            remedy = how_to_give_late(options.caller, {})
            events.post("change", f"{describe_late(late)}. That is corrected; {remedy} to leave it as it is.")
    if any(frames := late_frames(late, picked, samplerate)):
        recording = Advanced(recording, frames)
    if is_unknown and (preset is None or is_for_an_array(preset)):
        test = CloseMicrophoneTest(samplerate, len(picked))
        for excerpt in spread_excerpts(recording, samplerate):
            test.push(excerpt)
        if test.is_passed():
            fits = options.sources is None or sources in (None, len(picked))
            if fits and not live and _leaves_the_choice(options):
                events.post("info", "Using the preset bleed, as each source has a microphone of its own.")
                return replace(options, preset="bleed"), recording
            advise_bleed(options, events)
    return options, recording


def _leaves_the_choice(options: RunOptions) -> bool:
    """Whether nothing that the user gave belongs to the usual preset."""
    has_other_params = not all(str(key).startswith("bleed.") for key in options.params or ())
    given = options.preset, options.model, options.save_model
    return all(one is None for one in given) and not (options.examples or has_other_params)
