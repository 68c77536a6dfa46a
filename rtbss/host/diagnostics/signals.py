"""The sound that `rtbss plugins check` plays to a plugin."""

import numpy as np
import soxr

from rtbss import demo
from rtbss.plugin import Audio, Setup

_LEVEL, _HISS = 0.05, 0.001


def talk(setup: Setup, frames: int) -> Audio:
    """Two voices, panned with no delay or echo, so that any delay in the output is the plugin's."""
    needed = frames * demo.SAMPLERATE // setup.samplerate + demo.SAMPLERATE
    voices = np.column_stack([demo.voice(name, needed) for name in demo.VOICES[:2]])
    voices = soxr.resample(voices / voices.std(axis=0), demo.SAMPLERATE, setup.samplerate)[:frames]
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
