"""Has `room` count the sources of a whole recording, if the number that it was given looks too small."""

from contextlib import closing

import numpy as np
import soxr

from rtbss.audio import Audio, finite
from rtbss.dsp.crosstalk import FAIR
from rtbss.dsp.source_meter import SourceMeter
from rtbss.host.analysis.residual import RATE, may_hide_a_source
from rtbss.host.chain.chain import Chain
from rtbss.host.config.options import RunOptions
from rtbss.host.config.presets import load_preset
from rtbss.host.config.remedies import how_to_give
from rtbss.io.blocks import Block
from rtbss.plugin import Setup

_SECONDS, _MIN_ACTIVE = 16, 3
_MAX_CHANNELS = 8


class Recount:
    """It keeps the middle of the recording. Counting costs as much as separating that, so it is rare."""

    def __init__(self, chain: Chain, options: RunOptions, frames: int) -> None:
        self._chain, self._caller, setup = chain, options.caller, chain.setup
        is_blind_room = [step.plugin for step in chain.preset.chain] == ["room"] and options.model is None
        # One source is asked for in order to leave the others out.
        has_room_for_more = 1 < (setup.sources or 0) < min(setup.channels, _MAX_CHANNELS)
        self._wanted = _SECONDS * setup.samplerate if is_blind_room and has_room_for_more else 0
        self._skipped = max(frames - self._wanted, 0) // 2
        self._kept: list[Audio] = []
        self._events = chain.events.reader()

    def write(self, block: Block) -> None:
        assert block.input is not None and block.outputs is not None
        part = slice(self._skipped, self._skipped + self._wanted)
        self._skipped = max(self._skipped - block.frames, 0)
        if len(outputs := block.outputs[part]):
            self._kept.append(np.hstack([outputs, block.input[part, :_MAX_CHANNELS]]))
            self._wanted -= len(outputs)

    def close(self) -> None:
        """After the verdict, since any other doubt already tells the user not to trust the result."""
        if not self._kept or any(event.kind == "diagnosis" for event in self._events()):
            return
        both, rate = finite(np.concatenate(self._kept)), self._chain.setup.samplerate
        both = both if rate == RATE else soxr.resample(both, rate, RATE)
        outputs, microphones = map(np.ascontiguousarray, np.split(both, [self._chain.outputs], axis=1))
        if not may_hide_a_source(microphones, outputs):
            return
        if (count := _count(microphones)) > outputs.shape[1]:
            self._chain.events.advise(
                "too-many-sources",
                f"There seem to be {count} sources, and there are only {outputs.shape[1]} outputs, so some "
                f"share one or are lost. To part them, {how_to_give(self._caller, 'sources', count)}.",
                {"sources": count},
            )


def _count(microphones: Audio) -> int:
    """0 unless each source that was found sounds for a while, and has a sound of its own."""
    meter = SourceMeter(RATE)
    chain = Chain(load_preset("room"), Setup(RATE, microphones.shape[1], None))
    with closing(chain), closing(chain.render(microphones)) as blocks:
        for block in blocks:
            assert block.outputs is not None
            meter.push(block.outputs)
    meter.close()
    found = meter.summaries()
    is_sure = all(one.active_seconds >= _MIN_ACTIVE and (one.separation or 0) >= FAIR for one in found)
    return len(found) * is_sure
