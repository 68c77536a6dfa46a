"""A chain as the live engine runs it: a plugin can be bypassed without a click, and one that fails is."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from rtbss.errors import Error, Fault
from rtbss.host.chain.chain import Chain
from rtbss.host.config.presets import Preset
from rtbss.host.chain.readings import showable
from rtbss.host.chain.instance import Stage
from rtbss.plugin import Audio, Reading, Setup

FADE_SECONDS = 0.02
_MOST_DEBT_SECONDS = 2.0
_LONGEST_COUNTED = 0.25  # of one call's time beyond its audio: the whole process may have been stopped


class Slot:
    """One stage, and the same delay without it."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.bypassed = False
        self.failure = ""
        """Why it is no longer called at all."""
        setup, outputs = stage.plugin.setup, stage.plugin.outputs
        self._routes = np.arange(outputs) if outputs == setup.channels else np.zeros(outputs, int)
        self._dry = np.zeros((stage.latency, setup.channels), np.float32)
        self._wet, self._debt = 1.0, 0.0

    def process(self, block: Audio, run: Callable[["Slot", Audio], Audio | None], *, timed: bool) -> Audio:
        """`run` calls the stage, and gives None if that fails."""
        rate, wet = self.stage.plugin.setup.samplerate, None
        if not self.failure:
            began = time.monotonic()
            wet = run(self, block)
            late = time.monotonic() - began - len(block) / rate
            self._debt = max(self._debt + min(late, _LONGEST_COUNTED), 0)
            if timed and self._debt > _MOST_DEBT_SECONDS:
                self.failure = f"Plugin {self.stage.step.id!r} is slower than real time. Try a lower rate."
        delayed = np.concatenate([self._dry, block])
        self._dry = delayed[len(block) :]
        if wet is not None and self._wet == 1 and not self.bypassed:
            return wet
        dry = delayed[: len(block), self._routes]
        if wet is None:
            return dry
        steps = np.arange(1, len(block) + 1, dtype=np.float32)[:, None] / np.float32(FADE_SECONDS * rate)
        shares = (self._wet + (-steps if self.bypassed else steps)).clip(0, 1)
        self._wet = float(shares[-1, 0])
        return dry + shares * (wet - dry)

    def readings(self) -> dict[str, Reading]:
        readings = filter(None, map(showable, self.stage.plugin.readings()))
        return {f"{self.stage.step.id}.{reading.name}": reading for reading in readings}

    @property
    def trouble(self) -> str:
        """What the user should know of it, if anything."""
        if self.failure:
            return f"{self.failure} It is bypassed."
        if self.stage.learner and self.stage.learner.is_stuck:
            return f"Plugin {self.stage.step.id!r} hangs in learning. Its last model stays in use."
        return ""


class Rack:
    def __init__(self, chain: Chain, shared: Sequence[Slot] = ()) -> None:
        self.chain = chain
        self.shared = len(shared)
        """How many of its first slots it took over from the rack before."""
        self.slots = [*shared, *(Slot(stage) for stage in chain.stages[len(shared) :])]

    def successor(self, preset: Preset, setup: Setup) -> "Rack":
        """For another preset. Plugins up to the first change keep running; later ones keep their model."""
        shared: list[Slot] = []
        for slot, step in zip(self.slots, preset.chain, strict=False):
            if setup != self.chain.setup or slot.stage.step != step or slot.failure:
                break
            shared.append(slot)
        rack = Rack(Chain(preset, setup, threaded=True, shared=[slot.stage for slot in shared]), shared)
        before = {
            (slot.stage.step.id, slot.stage.step.plugin): slot for slot in self.slots if not slot.failure
        }
        for slot in rack.slots[len(shared) :]:
            old = before.get((slot.stage.step.id, slot.stage.step.plugin))
            if old is not None and old.stage.plugin.setup == slot.stage.plugin.setup:
                slot.bypassed = old.bypassed
                with suppress(Error), slot.stage.blamed(refusals=True):  # else it learns anew
                    if model := old.stage.export_model():
                        slot.stage.plugin.import_model(model)
        return rack

    @property
    def outruns_a_learner(self) -> bool:
        return any(
            not slot.failure and slot.stage.learner and slot.stage.learner.is_outrun for slot in self.slots
        )

    def close(self, first: int = 0) -> None:
        """Close the slots from that one on."""
        for slot in self.slots[first:]:
            with suppress(Fault):
                slot.stage.close()
