"""Leaves the channels of a whole recording that are no microphones out of any separator's input."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtbss.audio import Audio, finite
from rtbss.dsp.stray_channels import StrayChannels
from rtbss.events import EventQueue
from rtbss.host.config.arrays import built_in_arrays
from rtbss.host.config.checks import check_setup
from rtbss.host.config.options import RunOptions
from rtbss.host.config.presets import load_preset
from rtbss.host.config.remedies import how_to_give
from rtbss.io.read.slices import Sliceable, excerpts

Mask = NDArray[np.bool_]

# Not bleed, whose output N has to stay channel N.
_SEPARATORS = {"bca", "conversation", "crowd", "emd", "esprit", "music", "room", "sos"}
_IDLE = 1e-5  # of the loudest channel's power
_MIN_IDLE, _LARGE = 2, 5  # one dead channel, or any among a few, is more likely a fault to be warned of


def usable_channels(
    options: RunOptions, recording: Sliceable, samplerate: int, picked: Sequence[int], events: EventQueue
) -> list[int]:
    """Of the `picked` channels, which are those of `recording`, the ones to separate.

    Channels that the user picked, or that a model is tied to, are all kept.
    """
    plugins = set() if options.preset is None else {step.plugin for step in load_preset(options.preset).chain}
    if len(picked) < 3 or not len(recording) or "bleed" in plugins or (plugins and not plugins & _SEPARATORS):
        return list(picked)
    sample, numbers = finite(excerpts(recording, samplerate)), np.array(picked) + 1
    powers = _powers(sample)
    quiet = powers <= _IDLE * powers.max()
    finder = StrayChannels(len(picked), samplerate)
    finder.push(_without_padding(sample, ~quiet, samplerate))
    stray, left_out = finder.find(~quiet), np.zeros_like(quiet)
    if all(one is None for one in (options.channels, options.array, options.model, options.save_model)):
        _suggest_profile(options, samplerate, quiet | stray, events)
        if quiet.sum() >= _MIN_IDLE and len(picked) >= _LARGE:
            left_out |= _never_sound(recording, samplerate, powers.max()) & quiet
        left_out |= stray
        if (~left_out).sum() < max(check_setup(samplerate, 1, options.source_count).sources or 0, 2):
            left_out[:] = False
    if (idle := left_out & quiet).any():
        events.post("info", f"Leaving out the idle channel(s) {', '.join(map(str, numbers[idle]))}.")
    for number, is_left_out in zip(numbers[stray], left_out[stray], strict=True):
        fate = "It is left out." if is_left_out else "It is best left out of the channels."
        events.post(
            "input",
            f"Channel {number} does not hold the same sound as the microphones. It may be noise, timecode or "
            f"a processed track. {fate}",
        )
    return (numbers[~left_out] - 1).tolist()


def _powers(audio: Audio) -> NDArray[np.float64]:
    return np.array(audio.T, np.float64, order="C").var(axis=1)


def _without_padding(audio: Audio, sounding: Mask, samplerate: int) -> Audio:
    """A channel that was moved, or a short file, is padded with zeros. That must not make it look stray."""
    size = samplerate // 100
    blocks = audio[: len(audio) // size * size].reshape(-1, size, audio.shape[1])
    is_whole = np.count_nonzero(blocks[:, :, sounding], axis=1).min(axis=1, initial=1) > 0
    return blocks[is_whole].reshape(-1, audio.shape[1])


def _never_sound(recording: Sliceable, samplerate: int, loudest: float) -> Mask:
    """It reads everything, since someone may speak only once."""
    starts = range(0, len(recording), samplerate)
    peaks = np.max([_powers(finite(recording[start : start + samplerate])) for start in starts], axis=0)
    return peaks <= _IDLE * loudest


def _suggest_profile(options: RunOptions, samplerate: int, no_microphone: Mask, events: EventQueue) -> None:
    microphones = tuple(np.flatnonzero(~no_microphone))
    for array in built_in_arrays() if no_microphone.any() else ():
        if (array.samplerate, array.channels, array.microphones) == (
            samplerate,
            len(no_microphone),
            microphones,
        ):
            remedy = how_to_give(options.caller, "array", array.name)
            events.post(
                "info", f"The channels are laid out as on the {array.description}. If it is one, {remedy}."
            )
