"""A simulated room."""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import signal

SPEED_OF_SOUND = 343.0
_OVERSAMPLING = 16


def room_responses(
    size: NDArray, source: NDArray, microphones: NDArray, rt60: float, samplerate: int
) -> NDArray[np.float64]:
    """Impulse responses, (taps, microphones), in a box of that `size`. Positions are in metres.

    Allen and Berkley, "Image method for efficiently simulating small-room acoustics" (1979), with the walls'
    reflection from Eyring's formula. The responses start just before the direct sound.
    """
    surface = 2 * (size * np.roll(size, 1)).sum()
    reflection = np.exp(-0.0805 * size.prod() / (surface * rt60))
    reach = rt60 * SPEED_OF_SOUND
    cells = np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in (reach / (2 * size)).astype(int) + 1)), -1)
    cells = cells.reshape(-1, 3)
    fine_rate = samplerate * _OVERSAMPLING
    fine = np.zeros((int(rt60 * fine_rate), len(microphones)))
    earliest = np.linalg.norm(microphones - source, axis=1).min() - 0.002 * SPEED_OF_SOUND
    for mirrored in np.array(list(product((0, 1), repeat=3))):
        images = (1 - 2 * mirrored) * source + 2 * cells * size
        gains = reflection ** (np.abs(cells - mirrored) + np.abs(cells)).sum(axis=1)
        for response, microphone in zip(fine.T, microphones, strict=True):
            distances = np.linalg.norm(images - microphone, axis=1)
            taps = np.round((distances - earliest) / SPEED_OF_SOUND * fine_rate).astype(int)
            heard = taps < len(fine)
            response += np.bincount(taps[heard], (gains / distances)[heard], len(fine))
    responses = signal.resample_poly(fine, 1, _OVERSAMPLING) * _OVERSAMPLING
    # All images are positive, which piles up at 0 Hz as no real room does.
    return signal.sosfilt(signal.butter(2, 80, "highpass", fs=samplerate, output="sos"), responses, axis=0)
