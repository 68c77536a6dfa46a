"""Picks the frames that a whole recording's model is fitted to."""

import numpy as np

from rtbss.dsp.stft import Spectra, whole_frames
from rtbss.plugin import Recording


def sample_frames(recording: Recording, size: int, hop: int, count: int, bins: int) -> Spectra:
    """The first `bins` of up to `count` frames, at least `hop` apart: (channels, frames, bins).

    A long recording is thinned evenly, to the loudest frame of each stretch, so as to skip pauses.
    """
    length = len(recording)
    stride = max(hop, length // (8 * count))
    group = max(-(-length // (stride * count)), 1)
    chosen = [np.zeros((recording[:0].shape[1], 0, bins), np.complex64)]
    for first in range(0, length - size + 1, stride * group):
        starts = range(first, min(first + stride * group, length - size + 1), stride)
        frame = max((recording[s : s + size] for s in starts), key=lambda audio: np.abs(audio).sum())
        chosen.append(whole_frames(frame, size, size)[:, :, :bins].copy())
    return np.hstack(chosen)
