"""Levels a recording's sources, and adds them up into one file to listen to."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.limiter import Limiter
from rtbss.dsp.source_meter import SourceMeter, SourceSummary
from rtbss.io.read.files import AudioFile, open_audio
from rtbss.io.record.wav import WavWriter

_TARGET_DB, _MAX_GAIN_DB = -23.0, 40.0
_MAX_BOOST_DB = 20.0  # over the loudest source's gain: beyond it, what comes up is mostly leak and noise
_CEILING = 0.89  # -1 dB, which leaves room for a later lossy coding
_BLOCK_FRAMES = 1 << 16


def mix_gains(sources: Sequence[SourceSummary]) -> NDArray[np.float32]:
    """One fixed gain each, so that a source keeps its dynamics. One that is never active is not raised."""
    levels = np.array([s.level_db if s.active_seconds else None for s in sources], float)
    loudest = max((s.level_db for s in sources if s.level_db is not None), default=_TARGET_DB)
    boosts = np.nan_to_num(loudest - levels).clip(max=_MAX_BOOST_DB)
    return (10 ** ((min(_TARGET_DB - loudest, _MAX_GAIN_DB) + boosts) / 20)).astype(np.float32)


def write_mix(
    paths: Sequence[Path],
    target: Path,
    encoding: str = "float",
    sources: Sequence[SourceSummary] | None = None,
) -> None:
    """From mono tracks of one rate and length to a new mono WAV. They are measured if `sources` is None."""
    with ExitStack() as opened:
        tracks = [opened.enter_context(closing(open_audio(path))) for path in paths]
        rate, frames = tracks[0].samplerate, len(tracks[0])
        together = AudioFile(target.name, rate, tracks, ExitStack())
        starts = range(0, frames, _BLOCK_FRAMES)
        if sources is None:
            meter = SourceMeter(rate)
            for start in starts:
                meter.push(together[start : start + _BLOCK_FRAMES])
            meter.close()
            sources = meter.summaries()
        gains, limiter = mix_gains(sources), Limiter(rate, _CEILING)
        mix = opened.enter_context(closing(WavWriter(target, rate, 1, encoding)))
        for start in starts:
            mix.write(limiter.process(together[start : start + _BLOCK_FRAMES] @ gains[:, None]))
        mix.sync()
