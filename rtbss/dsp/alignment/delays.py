"""Tells a channel's own delay, as of a radio link, from the time that sound takes between microphones."""

from collections import defaultdict, deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.alignment.correlation import Peak, Segment, Sliceable, segment_frames, spread
from rtbss.dsp.stft import Signal

_ACOUSTIC_SECONDS = 0.01  # 3.4 m of air
_SAME_SOURCE_SECONDS = 0.0004
_SAME_ROOM_SECONDS = 0.06
_MIN_PEAKS = 3
_CLOSE_CONTRAST_DB = 15.0
_MIDWAY_SECONDS = 0.0015  # a lag under this may be that of a third person, between the two microphones
_MIN_CLOSE_SPREAD_SECONDS = 0.0016  # more than a head's, whose ears also each favour one side
_SEGMENTS = 64
_LEADERS = 3
_SURE_PEAKS, _SEGMENTS_PER_PASS = 6, 8


def excess_delay(peaks: Iterable[Peak]) -> float | None:
    """Seconds by which the second channel is later than the air explains. None if nothing is shared."""
    lags, leads = np.array(list(peaks)).reshape(-1, 2).T
    alike = np.abs(lags[:, None] - lags) < _SAME_SOURCE_SECONDS
    support = alike.sum(axis=1)
    if support.max(initial=0) < _MIN_PEAKS:
        return None
    trusted = support >= max(_MIN_PEAKS - 1, 0.1 * support.max())
    if lags[trusted].min() <= 0 <= lags[trusted].max():
        return 0.0
    nearest = np.abs(lags[trusted]).min()
    trusted &= np.abs(lags - lags[support.argmax()]) < _SAME_ROOM_SECONDS
    # Of two close microphones, each hears its own source louder and first. The true zero lies between them.
    typical = np.array([np.median(leads[row]) for row in alike])
    ends = (typical > typical[trusted].max() - 3, typical < typical[trusted].min() + 3)
    own_first, own_second = ((support * (trusted & end)).argmax() for end in ends)
    if (
        nearest > _MIDWAY_SECONDS
        and typical[own_first] - typical[own_second] > _CLOSE_CONTRAST_DB
        and lags[own_first] - lags[own_second] > _MIN_CLOSE_SPREAD_SECONDS
    ):
        return float(lags[own_first] + lags[own_second]) / 2
    usual = lags[trusted & (3 * support >= support.max())]
    return float(usual.min() + usual.max()) / 2 if nearest > _ACOUSTIC_SECONDS else 0.0


class DelayMeter:
    """Judges the channels by the latest segments in which each pair had sound in common."""

    def __init__(self, samplerate: int, channels: int) -> None:
        self._samplerate = samplerate
        self._peaks: dict[tuple[int, int], deque[Peak]] = defaultdict(lambda: deque(maxlen=2 * _SEGMENTS))
        self._usual_levels = np.zeros(channels)
        self._count = 0

    def push(self, audio: Signal) -> None:
        """Take one segment, (`segment_frames`, channels)."""
        segment, channels = Segment(audio, self._samplerate), range(audio.shape[1])
        self._count += 1
        self._usual_levels += (segment.levels - self._usual_levels) / min(self._count, _SEGMENTS)
        # Pairs with the channels that now stand out say the most, and keep the cost linear.
        standing_out = np.where(segment.levels > -150, segment.levels - self._usual_levels, -np.inf)
        leaders = {*np.argsort(-standing_out)[: _LEADERS - 1].tolist(), int(segment.levels.argmax())}
        leaders.add(self._count % len(channels))
        for pair in {(min(k, m), max(k, m)) for k in leaders for m in channels if m != k}:
            self._peaks[pair].extend(segment.peaks(*pair))

    def is_plainly_in_step(self) -> bool:
        """Whether pairs that mostly hear a sound at once tie all channels together, as in a small array."""
        groups = np.arange(len(self._usual_levels))
        for (first, second), peaks in self._peaks.items():
            at_once = sum(abs(peak.lag) < _MIDWAY_SECONDS for peak in peaks)
            if at_once >= max(_SURE_PEAKS, 0.75 * len(peaks)):
                groups[groups == groups[second]] = groups[first]
        return bool((groups == groups[0]).all())

    def delays(self) -> NDArray[np.float64]:
        """Seconds by which each channel trails the earliest of those that it shares sound with."""
        judged = [(excess_delay(peaks), len(peaks), pair) for pair, peaks in self._peaks.items()]
        links = [(excess != 0, -count, pair, excess) for excess, count, pair in judged if excess is not None]
        delays, groups = np.zeros(len(self._usual_levels)), np.arange(len(self._usual_levels))
        # Pairs in step come first, so that the far ends of a long table are tied by their neighbours.
        for _, _, (first, second), excess in sorted(links):
            if groups[first] != groups[second]:
                moved = groups == groups[second]
                delays[moved] += delays[first] + excess - delays[second]
                groups[moved] = groups[first]
        return delays - [delays[groups == group].min() for group in groups]


def find_delays(recording: Sliceable, samplerate: int) -> NDArray[np.float64]:
    """`DelayMeter.delays` for a whole recording."""
    meter, frames = DelayMeter(samplerate, recording[:0].shape[1]), segment_frames(samplerate)
    starts = spread(0, len(recording), frames, _SEGMENTS).astype(int)
    passes = -(-len(starts) // _SEGMENTS_PER_PASS)
    for first in range(passes):
        for start in starts[first::passes]:
            meter.push(recording[start : start + frames])
        if meter.is_plainly_in_step():
            break
    return meter.delays()
