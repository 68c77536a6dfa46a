"""Watches an input for what the user could set up better: close microphones, and a channel that is late."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rtbss.audio import Audio, finite
from rtbss.dsp.alignment.correlation import segment_frames
from rtbss.dsp.alignment.delays import DelayMeter
from rtbss.dsp.proximity import CloseMicrophoneTest
from rtbss.events import EventQueue
from rtbss.host.config.late_channels import describe_late, how_to_give_late
from rtbss.host.config.options import RunOptions
from rtbss.host.config.presets import Preset
from rtbss.host.config.remedies import how_to_give
from rtbss.io.blocks import Block

_COMPARING_CHANNELS = {"bca", "bleed", "conversation", "crowd", "emd", "esprit", "music", "room", "sos"}
FOR_ARRAYS = {"conversation", "crowd", "music", "room"}
_SEGMENTS_PER_CHECK = 2
# After the first minute, or once all is plainly well, it takes one segment in several.
_FIRST_SEGMENTS, _LATER_STRIDE = 40, 8
_SAME_DELAY_SECONDS = 0.004


def compares_channels(preset: Preset) -> bool:
    """Whether a built-in separator in it needs channels that line up. Effects get theirs as they are."""
    return any(step.plugin in _COMPARING_CHANNELS for step in preset.chain)


def is_for_an_array(preset: Preset) -> bool:
    return any(step.plugin in FOR_ARRAYS for step in preset.chain)


def is_known_array(options: RunOptions) -> bool:
    return options.array is not None and options.array.positions is not None


def as_late(seconds: NDArray, picked: Sequence[int]) -> dict[int, float]:
    """Delays of the `picked` channels, in the form of the option `late`."""
    return {
        channel + 1: round(1000 * float(late), 1)
        for channel, late in zip(picked, seconds, strict=True)
        if late
    }


def advise_bleed(options: RunOptions, events: EventQueue) -> None:
    events.advise(
        "close-microphones",
        "Each source seems to have a microphone of its own. To get each track with the others removed, "
        f"{how_to_give(options.caller, 'preset', 'bleed')} in place of the preset for an array.",
        {"preset": "bleed", "sources": "auto"},
        "diagnosis" if options.preset is None else "info",
    )


def advise_late(late: Mapping[int, float], options: RunOptions, events: EventQueue) -> None:
    events.advise(
        "late-channels",
        f"{describe_late(late)}, which spoils the separation. To correct it, "
        f"{how_to_give_late(options.caller, late)} and the other channels will wait. "
        f"Live, that adds {max(late.values()):.0f} ms of delay.",
        {"late": dict(late)},
    )


class RigAdvisor:
    """A buffered sink. It posts each piece of advice once, when two checks in a row agree on it."""

    def __init__(
        self,
        options: RunOptions,
        present_preset: Callable[[], Preset],
        samplerate: int,
        picked: Sequence[int],
        events: EventQueue,
    ) -> None:
        self._options, self._picked, self._events = options, picked, events
        self._present_preset, preset = present_preset, present_preset()
        is_unknown = len(picked) > 1 and not is_known_array(options)
        measures_delays = is_unknown and options.late is None and compares_channels(preset)
        self._meter = DelayMeter(samplerate, len(picked)) if measures_delays else None
        self._test = (
            CloseMicrophoneTest(samplerate, len(picked)) if is_unknown and is_for_an_array(preset) else None
        )
        self._segment = np.zeros((segment_frames(samplerate), len(picked)), np.float32)
        self._filled = self._segments = self._measured = 0
        self._delays, self._advised = np.zeros(len(picked)), np.zeros(len(picked), bool)
        self._were_close = self._is_settled = False

    @property
    def is_needed(self) -> bool:
        return self._meter is not None or self._test is not None

    def write(self, block: Block) -> None:
        if block.input is not None:
            self.push(block.input)

    def push(self, audio: Audio) -> None:
        """Take (frames, channels)."""
        while len(audio) and self.is_needed:
            room = len(self._segment) - self._filled
            part, audio = audio[:room], audio[room:]
            self._segment[self._filled : self._filled + len(part)] = part
            self._filled = (self._filled + len(part)) % len(self._segment)
            if not self._filled:
                self._segments += 1
                is_early = self._segments <= _FIRST_SEGMENTS and not self._is_settled
                if is_early or self._segments % _LATER_STRIDE == 0:
                    self._measure(finite(self._segment))

    def close(self, *, complete: bool = True) -> None:
        """It has nothing to finish."""

    def _measure(self, segment: Audio) -> None:
        self._measured += 1
        is_due = self._measured % _SEGMENTS_PER_CHECK == 0
        if self._meter is not None:
            self._meter.push(segment)
            if is_due:
                self._check_delays(self._meter.delays())
        if self._test is not None:
            self._test.push(segment)
            if is_due:
                were_close, self._were_close = self._were_close, self._test.is_passed()
                if self._test.is_plainly_an_array or not is_for_an_array(self._present_preset()):
                    self._test = None
                elif were_close and self._were_close:
                    self._test = None
                    advise_bleed(self._options, self._events)
        self._is_settled = self._test is None and (self._meter is None or self._meter.is_plainly_in_step())

    def _check_delays(self, delays: NDArray) -> None:
        before, self._delays = self._delays, delays
        is_steady = (
            np.array_equal(before > 0, delays > 0) and np.abs(delays - before).max() < _SAME_DELAY_SECONDS
        )
        if is_steady and ((delays > 0) & ~self._advised).any():
            self._advised |= delays > 0
            advise_late(as_late(delays, self._picked), self._options, self._events)
