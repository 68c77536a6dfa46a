"""People or players around a table in a simulated room, with a microphone each."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from rtbss.dsp.simulation import SPEED_OF_SOUND, room_responses

_ROOM, _CENTRE = np.array([6.3, 4.9, 2.8]), np.array([3.0, 2.3, 1.2])
_SEAT_METRES, _MICROPHONE_METRES = 0.8, 0.2
_LEVEL, _HISS = 0.03, 1e-4


def in_turns(voices: NDArray, rate: int, seconds: float = 3, overlap: float = 0.5) -> NDArray:
    """(frames, people), of whom each speaks for `seconds` and then `overlap` into the next one's turn."""
    time = np.arange(len(voices))[:, None] / rate - seconds * np.arange(voices.shape[1])
    into_turn = time % (seconds * voices.shape[1])
    return voices * (time >= 0) * np.clip(20 * np.minimum(into_turn, seconds + overlap - into_turn), 0, 1)


def around_a_table(dry: NDArray, rate: int, rt60: float = 0.3, seed: int = 0) -> tuple[NDArray, NDArray]:
    """What the microphones record of `dry`, and each source alone at its own. All are (frames, sources)."""
    frames, count = dry.shape
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi) + 2 * np.pi * np.arange(count) / max(count, 3)
    outward = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])
    microphones = _CENTRE + (_SEAT_METRES - _MICROPHONE_METRES) * outward
    mixture, clean = _HISS * rng.standard_normal(dry.shape), np.empty(dry.shape)
    for k, seat in enumerate(_CENTRE + _SEAT_METRES * outward):
        responses = room_responses(_ROOM, seat, microphones, rt60, rate)
        # A mouth and a microphone that face each other favour the direct sound.
        responses[: round((0.002 + 0.5 / SPEED_OF_SOUND) * rate), k] *= 1.5
        image = fftconvolve(dry[:, k, None], responses, axes=0)[:frames]
        image *= _LEVEL / image[:, k].std()
        mixture += image
        clean[:, k] = image[:, k]
    return mixture.astype(np.float32), clean


def plain_sdr(clean: NDArray, outputs: NDArray) -> NDArray:
    """In dB, for each column against the same one of `clean`. A change of level or tone counts as error."""
    return 10 * np.log10(np.square(clean).sum(axis=0) / (np.square(outputs - clean).sum(axis=0) + 1e-30))
