"""Guards the built-in separators against bursts, and says when it had to."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rtbss.audio import Audio
from rtbss.dsp.guard import OutputGuard
from rtbss.events import EventQueue
from rtbss.io.blocks import Block
from rtbss.plugin import Plugin, Recording

_HOLD_SECONDS = 1  # beyond the latency: a separator's filters ring for less than this
_QUIET_SECONDS = 10  # after an event, further bursts belong to it for this long


def is_guarded(plugin: Plugin) -> bool:
    """An effect, or someone else's separator, may be meant to amplify."""
    return type(plugin).__module__.startswith("rtbss.plugins.") and bool(plugin.learn_interval)


class BurstGuard:
    def __init__(self, name: str, plugin: Plugin, latency: int, events: EventQueue) -> None:
        self._name, self._events = name, events
        self._outputs, self._rate = plugin.outputs, plugin.setup.samplerate
        self._guard = OutputGuard(self._outputs, self._rate, _HOLD_SECONDS * self._rate + latency)
        self._quiet_frames = 0

    def process(self, inputs: Audio, outputs: Audio) -> Audio:
        """The outputs that the plugin gave for these inputs, limited."""
        outputs, burst = self._guard.process(inputs, outputs)
        if burst and self._quiet_frames <= 0:
            self._quiet_frames = _QUIET_SECONDS * self._rate
            self._events.post(
                "burst",
                f"From about {self._events.frame / self._rate:.1f} s, {self._name!r} gave a burst "
                f"{20 * math.log10(burst):.0f} dB above its input, which was turned down. "
                "The sound may be distorted there. If it happens again, try another preset.",
            )
        self._quiet_frames -= len(outputs)
        return outputs

    def render(self, blocks: Iterable[Block], recording: Recording) -> Iterator[Block]:
        """A whole-signal filter also rings before a sound, so here the input is read ahead."""
        ahead = _HOLD_SECONDS * self._rate
        self._guard = OutputGuard(self._outputs, self._rate, 2 * ahead)
        opening = recording[:ahead]
        self._guard.process(opening, np.zeros((len(opening), 1), np.float32))
        for block in blocks:
            assert block.outputs is not None
            inputs, ahead = recording[ahead : ahead + block.frames], ahead + block.frames
            inputs = np.pad(inputs, ((0, block.frames - len(inputs)), (0, 0)))
            yield replace(block, outputs=self.process(inputs, block.outputs))
