"""Simulated meetings: people in turns around one small array."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.signal import oaconvolve

from rtbss.dsp.sdr import pairwise_sdr
from rtbss.dsp.simulation import room_responses

RATE = 16_000
_ROOM, _TABLE = np.array([6.1, 4.8, 2.8]), np.array([2.9, 2.3, 0.8])
_LEVEL = 0.03


@dataclass(frozen=True)
class Meeting:
    mixture: NDArray[np.float32]
    """(frames, microphones)"""
    voices: NDArray[np.float32]
    """(frames, people), dry."""


def ring(microphones: int, radius: float = 0.04) -> NDArray[np.float64]:
    angles = 2 * np.pi * np.arange(microphones) / microphones
    return radius * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(microphones)])


def from_seat(dry: NDArray, degrees: float, array: NDArray, rt60: float = 0.3, rate: int = RATE) -> NDArray:
    """A sound from 1.3 m away, as (frames, microphones), at the level of a talker."""
    angle = np.radians(degrees)
    mouth = _TABLE + np.array([1.3 * np.cos(angle), 1.3 * np.sin(angle), 0.4])
    responses = room_responses(_ROOM, mouth, _TABLE + array, rt60, rate)
    image = oaconvolve(dry[:, None], responses, axes=0)[: len(dry)]
    return image * _LEVEL / image[dry != 0, 0].std()


def with_hiss(audio: NDArray, seed: int = 0) -> NDArray[np.float32]:
    """30 dB under a talker."""
    return (audio + 0.03 * _LEVEL * np.random.default_rng(seed).standard_normal(audio.shape)).astype(
        np.float32
    )


def take_turns(voices: NDArray, turn: float, overlap: float, rate: int = RATE) -> NDArray:
    """(frames, people), each heard for `turn` seconds in order. Every third turn begins `overlap` early."""
    time, gates = np.arange(len(voices)) / rate, np.zeros(voices.shape)
    for number, start in enumerate(np.arange(0.5, time[-1] - 1, turn + 0.3)):
        early = (overlap + 0.3) * (number % 3 == 2)
        gates[:, number % voices.shape[1]] += (
            30 * np.minimum(time - start + early, start + turn - time)
        ).clip(0, 1)
    return voices * gates


def meeting(voices: NDArray, array: NDArray, rt60: float = 0.3, rate: int = RATE) -> Meeting:
    """People spread evenly around the table, in 30 dB of hiss."""
    seats = 20 + 360 * np.arange(voices.shape[1]) / voices.shape[1]
    images = [
        from_seat(dry, degrees, array, rt60, rate) for dry, degrees in zip(voices.T, seats, strict=True)
    ]
    return Meeting(with_hiss(np.sum(images, axis=0)), voices.astype(np.float32))


def tracks_of(voices: NDArray, tracks: NDArray) -> tuple[NDArray, NDArray]:
    """For each person the track that is most like them, and its SDR in dB. A track may serve only one."""
    spare = np.zeros((len(tracks), max(voices.shape[1] - tracks.shape[1], 0)))
    padded = np.hstack([tracks, spare])
    table = pairwise_sdr(voices, padded + 1e-9 * np.random.default_rng(0).standard_normal(padded.shape))
    people, chosen = linear_sum_assignment(table, maximize=True)
    return padded[:, chosen], table[people, chosen]
