"""Finds the channels that are no microphone of the scene: noise, timecode, or a processed track."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtbss.dsp.stft import hann

Mask = NDArray[np.bool_]

_FRAME_SECONDS, _BAND_HZ = 0.032, (250, 3500)
_MEMORY_FRAMES, _MIN_FRAMES = 600, 24
_STEADY_DB, _LIVELY_DB = 1.0, 2.0  # standard deviations of a level over time
_CHANCE = 3.0  # times the coherence that independent channels show
_TOGETHER_DB, _APART_DB, _APART_RATIO = 2.0, 3.0, 3.5  # the same, of a level against the others'
_MIN_ARRAY = 3
_LOW_BINS, _IN_PHASE = 8, 0.5  # up to 500 Hz, where the microphones of one array hear nearly the same
_LEADS_SECONDS, _CLEAR_PEAK = (0.0007, 0.012), 0.08
_STILL_STRAY = 0.7  # of the thresholds, so that a channel does not flicker at them


class StrayChannels:
    """A channel is a stray if either holds, and in neither case is it anybody's own microphone:

    - It is steady while the others are not, and its phase has nothing to do with theirs.
    - The others rise and fall as one, as the microphones of an array do, and it does not. A microphone close
      to a talker does not either, but it hears the talker first.
    """

    def __init__(self, channels: int, samplerate: int) -> None:
        self._size = size = fft.next_fast_len(round(_FRAME_SECONDS * samplerate), real=True)
        self._bins = slice(*(max(hertz * size // samplerate, 1) for hertz in _BAND_HZ))
        self._samplerate = samplerate
        self._waiting = np.zeros((0, channels), np.float32)
        self._frames = 0.0
        self._phases: NDArray[np.complexfloating] = np.zeros((1, channels, channels), np.complex64)
        self._levels, self._level_products = np.zeros(channels), np.zeros((channels, channels))
        self._found = np.zeros(channels, bool)

    def push(self, audio: NDArray[np.float32]) -> None:
        """Take finite (frames, channels), of any length."""
        audio = np.concatenate([self._waiting, audio])
        count = len(audio) // self._size
        self._waiting = audio[count * self._size :].copy()
        frames = audio[: count * self._size].T.reshape(audio.shape[1], count, self._size)
        spectra = fft.rfft(frames * hann(self._size))[..., self._bins]
        spectra = spectra[:, spectra.any(axis=(0, 2))]
        if not spectra.size:
            return
        sizes = np.abs(spectra) + np.float32(1e-15)
        levels = 20 * np.log10(sizes).mean(axis=2, dtype=float)
        phases = np.ascontiguousarray((spectra / sizes).transpose(2, 0, 1))
        kept = float(np.exp(-levels.shape[1] / _MEMORY_FRAMES))
        self._frames = kept * self._frames + levels.shape[1]
        self._phases = kept * self._phases + phases @ phases.conj().swapaxes(1, 2)
        self._levels = kept * self._levels + levels.sum(axis=1)
        self._level_products = kept * self._level_products + levels @ levels.T

    @property
    def has_enough(self) -> bool:
        """Whether it has had the sound that `find` needs, which is under a second."""
        return self._frames >= _MIN_FRAMES

    def find(self, among: Mask) -> Mask:
        """The strays `among` the channels that work. They are always fewer than the rest."""
        found = np.zeros_like(among)
        if self.has_enough and among.sum() > 2:
            means, pairs = self._levels / self._frames, np.ix_(among, among)
            covariance = (self._level_products / self._frames - np.outer(means, means))[pairs]
            phases = self._phases[:, among][..., among] / self._frames
            coherence = (np.abs(phases) ** 2).mean(axis=0)
            slack = np.where(self._found[among], _STILL_STRAY, 1)
            is_apart = _is_apart(covariance, slack)
            for channel in np.flatnonzero(is_apart):
                rest = phases[:, ~is_apart]
                found[np.flatnonzero(among)[channel]] = _is_array(rest[..., ~is_apart]) and not self._leads(
                    rest[..., channel]
                )
            found[among] |= self._is_noise(covariance, coherence, slack)
        self._found = found & (2 * found.sum() < among.sum())
        return self._found

    def _leads(self, phases: NDArray) -> bool:
        """Whether a channel hears sound before others, from their mean phases against it, (bins, others)."""
        spectra = np.pad(phases, ((self._bins.start, 0), (0, 0)))
        peaks = np.abs(fft.ifft(spectra, self._size, axis=0)).max(axis=1) * self._size / len(phases)
        least, most = _LEADS_SECONDS
        return bool(peaks.max() > _CLEAR_PEAK and least < peaks.argmax() / self._samplerate < most)

    def _is_noise(self, covariance: NDArray, coherence: NDArray, slack: NDArray) -> Mask:
        variances = np.diag(covariance)
        is_alone = slack * (coherence - np.diag(np.diag(coherence))).max(axis=1) < _CHANCE / self._frames
        others_share_sound = (~is_alone & (variances > _LIVELY_DB**2)).sum() >= 2
        return is_alone & (slack * variances < _STEADY_DB**2) & others_share_sound


def _is_array(phases: NDArray) -> bool:
    agreement = np.sort(phases[:_LOW_BINS].real.mean(axis=0), axis=1)[:, ::-1]
    return len(agreement) >= _MIN_ARRAY and bool(np.median(agreement[:, _MIN_ARRAY - 1]) > _IN_PHASE)


def _is_apart(covariance: NDArray, slack: NDArray) -> Mask:
    """`covariance` is that of the channels' levels, in dB."""
    variances = np.diag(covariance)
    distances = np.sqrt((variances[:, None] + variances - 2 * covariance).clip(0))
    spreads = np.sort(distances, axis=1)[:, _MIN_ARRAY - 1]  # to the second nearest other channel
    usual = np.median(spreads)
    if len(spreads) <= _MIN_ARRAY or usual > _TOGETHER_DB / slack.min():
        return np.zeros(len(spreads), bool)
    return spreads > slack * max(_APART_DB, _APART_RATIO * usual)
