"""Runs the live chain, or two of them while one replaces the other."""

from dataclasses import dataclass, field

import numpy as np

from rtbss.audio import Audio
from rtbss.host.chain.alignment import LatencyAligner, concatenate, widen
from rtbss.host.chain.chain import Chain
from rtbss.host.chain.supervisor import FADE_SECONDS


@dataclass
class _Crossfade:
    chain: Chain
    old: list[Audio] = field(default_factory=list)
    new: list[Audio] = field(default_factory=list)
    frames: int = 0


class ChainSwitch:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.aligner = LatencyAligner(chain.latency)
        self._fade_frames = round(FADE_SECONDS * chain.setup.samplerate)
        self._fade: _Crossfade | None = None

    def fade_to(self, chain: Chain) -> None:
        """It becomes `self.chain` once the old one is out of use."""
        self._fade = _Crossfade(chain)

    def process(self, block: Audio) -> Audio:
        """The outputs for listening now. They reach the aligner too."""
        self.aligner.add_input(block)
        return self._run(block)

    def cut(self) -> None:
        """End a crossfade with no more sound. The outputs that are still inside the chains are lost."""
        if (fade := self._fade) is not None:
            owed = self.chain.latency - fade.chain.latency
            self.aligner.add_outputs(concatenate([*fade.old, np.zeros((max(owed, 0), 1), np.float32)]))
            self.aligner.skip_outputs(max(-owed, 0))
            self.chain, self._fade = fade.chain, None

    def flush(self) -> None:
        """Bring out the outputs of all input so far. The chain is of no use afterwards."""
        self.cut()
        if self.chain.latency:
            self._run(np.zeros((self.chain.latency, self.chain.setup.channels), np.float32))

    def lose(self, frames: int) -> None:
        """The block that was being processed will never come out. Silence takes its place."""
        silence = np.zeros((frames, self.chain.outputs), np.float32)
        self._deliver(silence, silence)

    def _run(self, block: Audio) -> Audio:
        if (fade := self._fade) is None:
            self.aligner.add_outputs(outputs := self.chain.process(block), self.chain.activity)
            return outputs
        block, rest = self.chain.process_part(block, slice(fade.chain.shared)), slice(fade.chain.shared, None)
        return self._deliver(self.chain.process_part(block, rest), fade.chain.process_part(block, rest))

    def _deliver(self, old: Audio, new: Audio) -> Audio:
        if (fade := self._fade) is None:
            self.aligner.add_outputs(old)
            return old
        fade.old.append(old)
        fade.new.append(new)
        before, after, length = self.chain.latency, fade.chain.latency, self._fade_frames
        heard = self._crossfade(old, new, fade.frames - after)
        fade.frames += len(old)
        if fade.frames >= max(before, after) + length:
            # The recording fades between the same moments of the input, whatever the two latencies.
            olds, news = concatenate(fade.old), concatenate(fade.new)[after:]
            fading = self._crossfade(olds[before:][:length], news[:length], 0)
            self.aligner.add_outputs(concatenate([olds[:before], fading, news[length:]]))
            self.chain, self._fade = fade.chain, None
        return heard

    def _crossfade(self, old: Audio, new: Audio, start: int) -> Audio:
        """`start` is how many frames into the fade they begin."""
        frames = np.arange(start, start + len(old), dtype=np.float32)[:, None]
        shares, width = (frames / np.float32(self._fade_frames)).clip(0, 1), max(old.shape[1], new.shape[1])
        return widen(old, width) * (1 - shares) + widen(new, width) * shares
