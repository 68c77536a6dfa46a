"""Synthetic tones, and ways to run them."""

import numpy as np

import rtbss
from rtbss.dsp.sdr import pairwise_sdr

RATE = 16_000


def melody(pitches, seconds, slope=1.0, rate=RATE):
    """Each pitch in turn with a slight vibrato, as (frames,). A pitch of 0 is a rest."""
    time = np.arange(round(seconds * rate)) / rate
    pitch = np.array(pitches, float)[(time / seconds * len(pitches)).astype(int)]
    phase = 2 * np.pi * np.cumsum(pitch * (1 + 0.004 * np.sin(30 * time))) / rate
    tone = sum(np.sin(h * phase) / h**slope * (h * pitch < 0.45 * rate) for h in range(1, 13))
    return (0.05 * tone * (pitch > 0)).astype(np.float32)


def duet(seconds, rate=RATE):
    low, high = melody([131, 147, 165, 139], seconds, rate=rate), melody([370, 349, 311], seconds, rate=rate)
    return np.stack([low, high], axis=1)


def mixed(clean):
    return clean.sum(axis=1, keepdims=True)


def aligned(stream, audio, block=4096):
    padded = np.pad(audio, ((0, stream.latency), (0, 0)))
    return np.concatenate([stream.process(padded[i : i + block]) for i in range(0, len(padded), block)])[
        stream.latency :
    ]


def live(audio, rate, preset, block=4096, **options):
    with rtbss.Stream(rate, 1, preset, **options) as stream:
        return aligned(stream, audio, block)


def sdr_in_order(clean, outputs):
    """That of the worst source, each against the output of its own number."""
    return pairwise_sdr(clean, outputs).diagonal().min()
