"""The processing thread's path for sound: through the rack, or through two while one replaces the other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from rtbss.errors import Error
from rtbss.host.config.checks import finite
from rtbss.host.chain.supervisor import FADE_SECONDS, Rack, Slot
from rtbss.host.chain.alignment import Timeline, crossfaded, joined
from rtbss.plugin import Audio, Reading

Result = TypeVar("Result")


class Abandoned(BaseException):
    """Raised in a thread that comes back from a plugin after another thread has taken its place."""


@dataclass
class _Handover:
    rack: Rack
    done: Callable[[], None]
    old: list[Audio] = field(default_factory=list)
    new: list[Audio] = field(default_factory=list)
    frames: int = 0


class Pipeline:
    def __init__(self, rack: Rack, *, timed: bool) -> None:
        """If `timed`, a plugin that is slower than real time is bypassed."""
        self.rack = rack
        self.timeline = Timeline(rack.chain.latency)
        self.inside: tuple[Slot, int] | None = None
        """The plugin that is being called, and with how many frames, for the watchdog."""
        self._timed = timed
        self._fade = round(FADE_SECONDS * rack.chain.setup.samplerate)
        self._handover: _Handover | None = None

    def replace(self, rack: Rack, done: Callable[[], None]) -> None:
        """Glide to `rack`. `done` is called once the old one is out of use."""
        self._handover = _Handover(rack, done)

    def process(self, block: Audio) -> Audio:
        """The outputs for listening now. They reach the timeline too."""
        self.timeline.add_input(block)
        return self._outputs(finite(block))

    def readings(self) -> dict[str, Reading]:
        found: dict[str, Reading] = {}
        for slot in self.rack.slots:
            if not slot.failure:
                found |= self._watched(slot, 0, slot.readings) or {}
        return found

    def hurry(self) -> None:
        """End a handover with no more sound. The outputs that are still inside the racks are lost."""
        if (handover := self._handover) is not None:
            owed = self.rack.chain.latency - handover.rack.chain.latency
            self.timeline.add_outputs(joined([*handover.old, np.zeros((max(owed, 0), 1), np.float32)]))
            self.timeline.skip_outputs(max(-owed, 0))
            self.rack, self._handover = handover.rack, None
            handover.done()

    def flush(self) -> None:
        """Bring out the outputs of all input so far. The pipeline is of no use afterwards."""
        self.hurry()
        if latency := self.rack.chain.latency:
            self._outputs(np.zeros((latency, self.rack.chain.setup.channels), np.float32))

    def abandon(self, slot: Slot, frames: int) -> None:
        """[another thread] Go on without the call that hangs. Its block comes out silent."""
        slot.failure = f"Plugin {slot.stage.step.id!r} hangs. Try another preset, and tell its author."
        self.inside = None
        silence = np.zeros((frames, self.rack.chain.outputs), np.float32)
        self._deliver(silence, silence)

    def _outputs(self, block: Audio) -> Audio:
        if (handover := self._handover) is None:
            return self._deliver(self._through(self.rack.slots, block))
        shared = handover.rack.shared
        block = self._through(self.rack.slots[:shared], block)
        return self._deliver(
            *(self._through(rack.slots[shared:], block) for rack in (self.rack, handover.rack))
        )

    def _through(self, slots: list[Slot], block: Audio) -> Audio:
        for slot in slots:
            block = slot.process(block, self._run, timed=self._timed)
        return block

    def _run(self, slot: Slot, block: Audio) -> Audio | None:
        return self._watched(slot, len(block), lambda: slot.stage.process(block))

    def _watched(self, slot: Slot, frames: int, action: Callable[[], Result]) -> Result | None:
        """The only way into a plugin from the processing thread. None if the plugin fails."""
        self.inside = call = (slot, frames)
        try:
            return action()
        except BaseException as error:  # sys.exit() in a plugin too
            slot.failure = str(error if isinstance(error, Error) else slot.stage.fault(error))
            return None
        finally:
            if self.inside is not call:
                raise Abandoned
            self.inside = None

    def _deliver(self, old: Audio, new: Audio | None = None) -> Audio:
        if (handover := self._handover) is None or new is None:
            self.timeline.add_outputs(old)
            return old
        handover.old.append(old)
        handover.new.append(new)
        before, after = self.rack.chain.latency, handover.rack.chain.latency
        heard = crossfaded(old, new, self._rising(handover.frames - after, len(old)))
        handover.frames += len(old)
        if handover.frames >= max(before, after) + self._fade:
            # The recording fades between the same moments of the input, whatever the two latencies.
            olds, news = joined(handover.old), joined(handover.new)[after:]
            fading = crossfaded(olds[before:][: self._fade], news[: self._fade], self._rising(0, self._fade))
            self.timeline.add_outputs(joined([olds[:before], fading, news[self._fade :]]))
            self.rack, self._handover = handover.rack, None
            handover.done()
        return heard

    def _rising(self, start: int, count: int) -> Audio:
        return (np.arange(start, start + count, dtype=np.float32) / np.float32(self._fade)).clip(0, 1)
