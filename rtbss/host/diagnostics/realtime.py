"""Tries whether this machine keeps up with a preset, by running the live engine on synthetic speech."""

import time
from dataclasses import dataclass

import numpy as np
import soxr
from scipy.signal import fftconvolve

from rtbss.errors import Error, UsageError
from rtbss.host.engine.engine import Engine
from rtbss.host.config.presets import load_preset
from rtbss import demo
from rtbss.io.read.prefetch import PrefetchedInput
from rtbss.plugin import Audio

_ECHO_SECONDS = 0.05
_MOST_LATE_SECONDS = 0.5


@dataclass(frozen=True)
class Trial:
    preset: str
    runs_live: bool | None
    """None if the preset does not take this input."""
    cores: float | None = None
    reason: str = ""


def trial_sound(seconds: float, samplerate: int, channels: int) -> Audio:
    """Two voices with random echoes, (frames, channels), since learners would idle on silence."""
    rng, taps = np.random.default_rng(0), round(_ECHO_SECONDS * samplerate)
    mixture = 0
    for name in demo.VOICES[:2]:
        dry = soxr.resample(demo.voice(name, round(seconds * demo.SAMPLERATE)), demo.SAMPLERATE, samplerate)
        echoes = rng.standard_normal((taps, channels)) * np.geomspace(1, 1e-3, taps)[:, None]
        mixture += fftconvolve(dry[:, None], echoes, axes=0)[: len(dry)]
    return np.asarray(0.3 * mixture / np.abs(mixture).max(), np.float32)


def try_preset(preset: str, sound: Audio, samplerate: int, sources: int | str) -> Trial:
    """Takes as long as `sound`, (frames, channels), lasts."""
    source = PrefetchedInput("the trial", samplerate, sound.shape[1], [sound], paced=True)
    try:
        with Engine(source, load_preset(preset), sources) as engine:
            began, spent = time.monotonic(), time.process_time()
            engine.start()
            while not engine.wait(0.1):  # in steps, so that Ctrl-C gets through everywhere
                pass
            elapsed, spent = time.monotonic() - began, time.process_time() - spent
            snapshot, error = engine.snapshot, engine.error
    except Error as refusal:
        return Trial(preset, None if isinstance(refusal, UsageError) else False, reason=str(refusal))
    is_late = snapshot.gaps or elapsed > len(sound) / samplerate + _MOST_LATE_SECONDS
    reason = " ".join(snapshot.bypassed.values()) or str(error or "")
    if is_late and not reason:
        reason = "It falls behind. Use fewer channels or a lower rate."
    return Trial(preset, not reason, round(spent / elapsed, 2), reason)
