"""Synthetic voices at a microphone each, for the tests that need them."""

from functools import cache

import numpy as np
from scipy.ndimage import maximum_filter1d

from benchmarks.close_microphones import around_a_table, in_turns
from rtbss.demo import VOICES, voice

RATE = 16_000


@cache
def podcast(people=2, seconds=12):
    """The microphones, and each person alone at their own. Turns last 2 s, and overlap by half a second."""
    voices = np.column_stack([voice(name, seconds * RATE) for name in VOICES[:people]])
    arrays = around_a_table(in_turns(voices, RATE, 2), RATE, 0.25)
    for array in arrays:
        array.flags.writeable = False
    return arrays


def late(audio, channel, milliseconds):
    frames = round(milliseconds * RATE / 1000)
    changed = audio.copy()
    changed[:, channel] = np.pad(audio[:, channel], (frames, 0))[: len(audio)]
    return changed


def abrupt_changes(audio, rate=RATE):
    """Named ways for 3 s of `audio` to start, stop or jump, as a desk or a cable can make it."""
    time = np.arange(3 * rate)[:, None] / rate
    audio, first = audio[rate : 4 * rate], np.arange(audio.shape[1]) == 0
    gains = {
        "starts from zero": time > 1.5,
        "stops": time < 2,
        "rises by 60 dB": np.where(time > 2, 1, 1e-3),
        "falls by 60 dB": np.where(time > 2, 1e-3, 1),
        "one channel starts": ~first | (time > 2),
        "one channel rises by 60 dB": np.where(first & (time < 2), 1e-3, 1),
        "one channel falls by 60 dB": np.where(first & (time > 2), 1e-3, 1),
        "one channel is inverted": np.where(first & (time > 2), -1, 1),
    }
    return {name: (audio * gain).astype(np.float32) for name, gain in gains.items()}


def burst(audio, outputs, rate=RATE, seconds=0.6):
    """The most by which an output passes the input's peak within that time of it, as a ratio."""
    peaks = maximum_filter1d(np.abs(audio).max(axis=1), round(2 * seconds * rate))
    return (np.abs(outputs).max(axis=1) / (peaks + 1e-12)).max()


def guard_events(caplog):
    """What the host's own guard reported. It would hide a separator's burst from `burst`."""
    return [record.message for record in caplog.records if record.event.kind == "burst"]
