"""`rtbss.Stream`: the live path, fed by the caller instead of a device."""

import os
from collections.abc import Mapping
from contextlib import closing, suppress
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from rtbss.errors import Fault, UsageError
from rtbss.events import Event, EventQueue
from rtbss.host.analysis.doa import DoaTracker, direction_reading
from rtbss.host.analysis.rig import RigAdvisor
from rtbss.host.builder import build_chain
from rtbss.host.builder.inputs import pick_columns
from rtbss.host.builder.verdicts import build_verdict
from rtbss.host.chain.chain import Chain
from rtbss.host.chain.models import save_model
from rtbss.host.config.arrays import load_array
from rtbss.host.config.checks import check_audio, check_examples, check_setup
from rtbss.host.config.late_channels import late_frames
from rtbss.host.config.options import RunOptions
from rtbss.io.blocks import Block
from rtbss.io.read.waiting import DelayLines
from rtbss.plugin import Audio, Reading


class Stream:
    """Separates block by block, never looking ahead.

    The output is the same however the input is cut. Learning happens inside `process`, on a schedule
    counted in samples, so some calls take much longer than others: don't call it from an audio callback.

    `preset` is a name or a TOML file, and None picks one from the channel and source counts. `sources`
    is by default the preset's, or else 2. `params` has "plugin.parameter" keys. `model` is a file from
    `save_model` to start from. `examples` is a dict from output number (from 1) to a clean recording of
    that source, (frames, channels), for presets that take them. `late` is a dict from channel number
    (from 1) to the milliseconds by which it arrives late. The others wait for it, which adds to `latency`.
    `array` is the name or path of an array profile. It picks the microphones among the channels, and its
    positions give the reading "array.direction".

    Warnings about the result go to the logger "rtbss", the last of them on closing.
    """

    def __init__(
        self,
        samplerate: int,
        channels: int,
        preset: str | os.PathLike[str] | None = None,
        sources: int | Literal["auto"] | None = None,
        params: Mapping[str, object] | None = None,
        *,
        model: str | os.PathLike[str] | None = None,
        examples: Mapping[int, ArrayLike] | None = None,
        late: Mapping[int, float] | None = None,
        array: str | os.PathLike[str] | None = None,
    ) -> None:
        profile = None if array is None else load_array(array)
        options = RunOptions(
            None,
            None,
            preset,
            sources,
            params,
            model,
            check_examples(examples),
            profile,
            caller="python",
            late=late,
        )
        setup, events = check_setup(samplerate, channels, 1), EventQueue(Event.log)
        rate, (picked, positions) = setup.samplerate, pick_columns(options, setup.channels)
        self._channels, self._picked = setup.channels, picked
        self._lines = DelayLines(late_frames(late or {}, picked, rate))
        self._chain = chain = build_chain(options, rate, len(picked), events=events)
        self._advisor = RigAdvisor(options, lambda: chain.preset, rate, picked, events)
        self._verdict = build_verdict(chain, options, streamed=picked)
        self._doa = None if positions is None else DoaTracker(positions, len(picked), rate)
        self._unanswered = np.zeros((chain.latency, len(picked)), np.float32)
        self._closed = False

    @property
    def latency(self) -> int:
        """Frames by which the output trails the input."""
        return self._chain.latency + self._lines.frames

    @property
    def outputs(self) -> int:
        """Channels that `process` returns."""
        return self._chain.outputs

    @property
    def preset(self) -> str:
        """The name of the preset in use."""
        return self._chain.preset.name

    def process(self, block: ArrayLike) -> Audio:
        """(frames, channels) to (frames, outputs), for any number of frames."""
        chain = self._open_chain()
        audio = self._lines.push(check_audio(block, self._channels).take(self._picked, axis=1))
        self._advisor.push(audio)
        outputs = chain.process(audio) if len(audio) else np.zeros((0, self.outputs), np.float32)
        chain.diagnose_when_due()
        self._verdict.write(Block(len(audio), audio, outputs))
        if self._doa and len(audio):  # it needs the input as late as the outputs are
            heard, self._unanswered = np.split(np.concatenate([self._unanswered, audio]), [len(audio)])
            self._doa.write(Block(len(audio), heard, outputs))
        return outputs

    def set(self, key: str, value: object = True) -> None:
        """Change the live parameter "plugin.parameter", or press that button."""
        self._open_chain().set(key, value)

    def readings(self) -> dict[str, Reading]:
        """What the plugins have measured, by keys such as "room.activity", and "verdict.separation"."""
        readings = self._open_chain().readings()
        if self._verdict.is_separating:
            readings["verdict.separation"] = self._verdict.reading(self.outputs)
        if self._doa:
            readings["array.direction"] = direction_reading(self._doa.degrees, self.outputs)
        return readings

    def save_model(self, path: str | os.PathLike[str]) -> None:
        """Write what has been learned to `path`, replacing any file there."""
        save_model(path, self._open_chain().instances)

    def close(self) -> None:
        was_closed, self._closed = self._closed, True
        with closing(self._chain), suppress(Fault):  # a plugin that has failed has said so
            if not was_closed:
                self._chain.diagnose()
                self._verdict.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open_chain(self) -> Chain:
        if self._closed:
            raise UsageError("This Stream is closed. Make a new one.")
        return self._chain
