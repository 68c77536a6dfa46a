"""The sound that `rtbss doctor` and `rtbss plugins check` play to plugins."""

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from rtbss import demo
from rtbss.plugin import Audio, Setup

_LEVEL, _HISS = 0.05, 0.001
_ECHO_SECONDS = 0.05


def _voices(samplerate: int, frames: int) -> NDArray[np.float64]:
    needed = frames * demo.SAMPLERATE // samplerate + demo.SAMPLERATE
    voices = np.column_stack([demo.voice(name, needed) for name in demo.VOICES[:2]])
    return soxr.resample(voices / voices.std(axis=0), demo.SAMPLERATE, samplerate)[:frames]


def trial_sound(seconds: float, samplerate: int, channels: int) -> Audio:
    """Two voices with random echoes, (frames, channels), since learners would idle on silence."""
    voices, taps = _voices(samplerate, round(seconds * samplerate)), round(_ECHO_SECONDS * samplerate)
    echoes = np.random.default_rng(0).standard_normal((taps, 2, channels))
    echoes *= np.geomspace(1, 1e-3, taps)[:, None, None]
    mixture = fftconvolve(voices[:, :, None], echoes, axes=0)[: len(voices)].sum(axis=1)
    return np.asarray(0.3 * mixture / np.abs(mixture).max(), np.float32)


def talk(setup: Setup, frames: int) -> Audio:
    """Two voices, panned with no delay or echo, so that any delay in the output is the plugin's."""
    voices = _voices(setup.samplerate, frames)
    angles = np.linspace(0.5, 1.2, setup.channels)
    hiss = np.random.default_rng(0).standard_normal((frames, setup.channels))
    return (_LEVEL * voices @ [np.cos(angles), np.sin(angles)] + _HISS * hiss).astype(np.float32)


def awkward_signals(setup: Setup, frames: int) -> dict[str, Audio]:
    """In the order to play them: silence does most harm to a plugin that has heard nothing else."""
    speech = talk(setup, frames)
    return {
        "digital silence": np.zeros_like(speech),
        "a whisper at -400 dB": speech * np.float32(1e-19),
        "clipping with a DC offset": (100 * speech + 0.5).clip(-1, 1),
        "identical channels": np.repeat(speech[:, :1], setup.channels, axis=1),
        "a dead first channel": speech * (np.arange(setup.channels) > 0),
    }
