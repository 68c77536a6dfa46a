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
        self._is_in_block = False

    def fade_to(self, chain: Chain) -> None:
        """It becomes `self.chain` once the old one is out of use."""
        self._fade = _Crossfade(chain)

    def process(self, block: Audio) -> Audio:
        """The outputs for listening now. They reach the aligner too."""
        self.aligner.add_input(block)
        self._is_in_block = True
        outputs, self._is_in_block = self._run(block), False
        return outputs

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

    def lose(self, cause: str) -> int:
        """The block that was being processed, if any, will never come out. Returns its length."""
        was_in_block, self._is_in_block = self._is_in_block, False
        return self.aligner.turn_into_gap(cause) if was_in_block else 0

    def _run(self, block: Audio) -> Audio:
        if (fade := self._fade) is None:
            self.aligner.add_outputs(outputs := self.chain.process(block), self.chain.activity)
            return outputs
        old, new, old_at, new_at = self.chain, fade.chain, 0, 0
        for old_index, new_index in new.kept:  # one that serves both chains gets a fade between their sounds
            if (old_at, new_at) != (old_index, new_index):
                ready = max(old.latency_before(old_index), new.latency_before(new_index))
                before = old.process_part(block, slice(old_at, old_index))
                block = self._crossfade(
                    before, new.process_part(block, slice(new_at, new_index)), fade.frames - ready
                )
            old_at, new_at = old_index + 1, new_index + 1
            block = old.process_part(block, slice(old_index, old_at))
        return self._deliver(
            fade, old.process_part(block, slice(old_at, None)), new.process_part(block, slice(new_at, None))
        )

    def _deliver(self, fade: _Crossfade, old: Audio, new: Audio) -> Audio:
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
