"""The sound that the learner keeps: the latest, and the last that was heard of each source."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.lanes import WIDTH, Lanes, pack
from rtbss.dsp.stft import Analyser
from rtbss.plugins.room.framing import DELAY, LAGS, TREBLE_STEP, Framing
from rtbss.plugins.room.microphones import Mask, Microphones
from rtbss.plugins.room.observations import Observations, predictor_lengths

CHUNK_FRAMES = LAGS - 1
"""About 0.3 s: one chunk is all the past that the next one needs."""

_ABOVE_NOISE = 5.0  # steady noise stays near 2 times its own quietest chunk
_NEAR_LOUDEST = 0.25
_MODULATED = 0.04  # steady noise stays under 0.025
_ACTIVE_SHARE = 0.15
_ALWAYS_KEPT = 6
_DEAD = 10**-2.5  # of the median channel's power


@dataclass(eq=False)
class Chunk:
    number: int
    audio: NDArray[np.float32]
    spectra: Lanes
    treble: Lanes
    profile: NDArray[np.float32]
    """Power across the speech band."""
    powers: NDArray[np.float32]
    """Of each channel, in the speech band."""
    modulation: float
    """How unevenly the power of each band is spread over time, in nats."""
    levels: NDArray[np.float64]
    """Power of each output, under the latest filters."""
    working: Mask
    """The microphones whose sound in it is whole."""
    used: Mask
    """Those that the filters may rely on from here on."""
    sounding: bool = False


class History:
    def __init__(self, framing: Framing, channels: int, sources: int) -> None:
        self.chunks: list[Chunk] = []
        self.chunk_seconds = CHUNK_FRAMES / framing.per_second
        self._framing = framing
        self._sources = sources
        self._analyser = Analyser(framing.size, framing.hop, channels)
        self._leftover = np.zeros((0, channels), np.float32)
        self._count = 0
        self.microphones = Microphones(channels, framing.samplerate)

    def split_chunks(self, audio: NDArray[np.float32], needed: int) -> Iterator[Chunk]:
        """The chunks that `audio` completes, less those of digital silence. They are not kept yet.

        `needed` is the fewest microphones that can do the job.
        """
        length = CHUNK_FRAMES * self._framing.hop
        audio = np.concatenate([self._leftover, audio])
        whole = len(audio) - len(audio) % length
        self._leftover = audio[whole:].copy()
        for start in range(0, whole, length):
            piece = audio[start : start + length].copy()
            self._count += 1
            if chunk := self._analyse(piece, needed):
                yield chunk

    def _analyse(self, audio: NDArray[np.float32], needed: int) -> Chunk | None:
        framing = self._framing
        spectra = self._analyser.push(audio)[..., : framing.bins]
        speech = spectra[..., framing.speech]
        cells = speech.real**2 + speech.imag**2
        powers = cells.mean(axis=1)
        if not powers.max() > 1e-20:
            return None
        counts = bool(self.chunks) and self.chunks[-1].sounding
        working, used = self.microphones.judge(audio, needed, counts=counts)
        frames, treble = spectra.swapaxes(0, 1), framing.treble * WIDTH
        return Chunk(
            number=self._count,
            audio=audio,
            spectra=pack(frames[..., :treble]),
            treble=pack(frames[::TREBLE_STEP, :, treble:]),
            profile=powers[used, : powers.shape[1] // 4 * 4].mean(axis=0).reshape(-1, 4).sum(axis=1),
            powers=powers.sum(axis=1),
            modulation=_modulation(cells[used].sum(axis=0)),
            levels=np.zeros(self._sources),
            working=working,
            used=used,
        )

    def add(self, chunk: Chunk) -> None:
        # What was heard without a microphone cannot teach the filters that use it again.
        if self.chunks and (chunk.used > self.chunks[-1].used).any():
            self.chunks = [kept for kept in self.chunks if (kept.working >= chunk.used).all()]
        self.chunks.append(chunk)
        profiles = np.array([kept.profile for kept in self.chunks])
        floor = profiles.min(axis=0) + 1e-9 * profiles.max()
        excesses = (profiles / floor).mean(axis=1)
        # In loud noise nothing rises far above the floor, and speech shows only by its syllables.
        faintest = _NEAR_LOUDEST * float(np.sort(excesses)[len(excesses) * 9 // 10])
        for kept, excess in zip(self.chunks, excesses.tolist(), strict=True):
            kept.sounding |= excess > _ABOVE_NOISE or (excess > faintest and kept.modulation > _MODULATED)

    @property
    def seconds(self) -> float:
        return len(self.chunks) * self.chunk_seconds

    def activity(self) -> NDArray[np.bool_]:
        """Whether each output sounds in each chunk: (chunks, sources)."""
        levels = np.array([chunk.levels for chunk in self.chunks]).reshape(-1, self._sources)
        sounding = np.array([chunk.sounding for chunk in self.chunks], bool)
        return sounding[:, None] & (levels > _ACTIVE_SHARE * levels.max(axis=1, keepdims=True))

    def trim(self, seconds: float, present: NDArray[np.bool_]) -> None:
        """Keep the latest `seconds` of sound, and a share of that for each source, however long ago."""
        sounding = np.array([chunk.sounding for chunk in self.chunks], bool)
        # Pauses are kept with the sound around them: they show the reverberation.
        sounding[1:] |= sounding[:-1].copy()
        sounding[:-1] |= sounding[1:].copy()
        wanted = np.column_stack([sounding, self.activity() & present])
        quotas = np.r_[1, np.full(self._sources, 0.8 / max(present.sum(), 2))] * seconds / self.chunk_seconds
        keep = (wanted & (np.cumsum(wanted[::-1], axis=0)[::-1] <= quotas)).any(axis=1)
        keep[1:-1] |= keep[:-2] & keep[2:]  # a break costs a chunk's worth of context anyway
        keep[-_ALWAYS_KEPT:] = True
        self.chunks = [chunk for chunk, kept in zip(self.chunks, keep, strict=True) if kept]

    def take_latest(self, count: int) -> list[Chunk]:
        """Remove and return the last chunks."""
        self.chunks, latest = self.chunks[:-count], self.chunks[-count:]
        return latest

    def audio(self) -> NDArray[np.float32]:
        """Of the channels in use."""
        audio, used = np.concatenate([chunk.audio for chunk in self.chunks]), self.chunks[-1].used
        return audio if used.all() else audio[:, used]

    def observations(self) -> Observations:
        chunks = self.chunks
        validity = np.ones(len(chunks) * CHUNK_FRAMES, np.float32)
        used = chunks[-1].used
        taps = predictor_lengths(self._framing, int(used.sum()), self.seconds)
        for index in np.flatnonzero(np.diff([chunk.number for chunk in chunks], prepend=-1) != 1):
            validity[index * CHUNK_FRAMES :][: DELAY + taps.max()] = 0  # these frames lack their past
        pieces = [chunk.spectra for chunk in chunks], [chunk.treble for chunk in chunks]
        return Observations(self._framing, *pieces, validity, taps, used)

    def first_microphone(self) -> int:
        """The first that is in use and has lately heard anything."""
        powers = np.sum([chunk.powers for chunk in self.chunks[-_ALWAYS_KEPT:]], axis=0)
        used = self.chunks[-1].used
        return int(np.argmax(used & (powers > _DEAD * np.median(powers[used]))))


def _modulation(cells: NDArray[np.float32]) -> float:
    """The log of the mean less the mean of the log, for powers (frames, bins) in bands of about 400 Hz."""
    relative = cells[3:] / (cells[3:].mean(axis=0) + np.float32(1e-30))  # the first frames may be padding
    bands = relative[:, : cells.shape[1] // 24 * 24].reshape(len(relative) // 3, 3, -1, 24).mean(axis=(1, 3))
    return float(np.mean(np.log(bands.mean(axis=0) + 1e-6) - np.log(bands + 1e-6).mean(axis=0)))
