"""The demo's scenes: synthetic voices in a simulated room, all at once or in turns."""

from dataclasses import dataclass
from importlib import resources

import numpy as np
import soundfile
from numpy.typing import NDArray

from rtbss.audio import Audio

SAMPLERATE = 16_000
VOICES = ("ljspeech", "john", "cori")
MICROPHONES = 0.08 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
"""Around the array's centre, in metres."""
SEATS = np.array([[1.1, 0.7, 0.3], [-0.9, 1.0, 0.4], [0.2, -1.3, 0.3]])

_ROOM, _CENTRE, _RT60 = np.array([5.6, 4.3, 2.7]), np.array([2.6, 2.0, 0.9]), 0.3
_LEVEL, _HISS = 0.04, 0.001
# Talker, start and end in seconds. Each first speaks alone, and later they cut in on each other.
_TURNS = ((0, 0.5, 5), (1, 5.4, 10), (2, 10.4, 15), (0, 15.2, 19.5), (2, 18, 22), (1, 20.5, 25))
_MEETING_SECONDS, _FADE_SECONDS = 25.5, 0.03


@dataclass(frozen=True)
class Scene:
    mixture: Audio
    """(frames, microphones)"""
    voices: Audio
    """(frames, talkers), dry."""


def voice(name: str, frames: int) -> NDArray[np.float64]:
    """A bundled voice, repeated as needed."""
    with resources.files("rtbss.demo").joinpath("voices", f"{name}.ogg").open("rb") as file:
        return np.resize(soundfile.read(file)[0], frames)


def heard(dry: NDArray, seat: NDArray) -> NDArray[np.float64]:
    """A voice from `seat`, given from the array's centre, as the array hears it: (frames, microphones)."""
    # Every live run imports this module, and scipy.signal takes a second to load.
    from scipy.signal import fftconvolve

    from rtbss.dsp.simulation import room_responses

    responses = room_responses(_ROOM, _CENTRE + seat, _CENTRE + MICROPHONES, _RT60, SAMPLERATE)
    image = fftconvolve(dry[:, None], responses, axes=0)[: len(dry)]
    return image * _LEVEL / image[:, 0].std()


def demo_scene(seconds: float, talkers: int = 2) -> Scene:
    voices = np.column_stack([voice(name, round(seconds * SAMPLERATE)) for name in VOICES[:talkers]])
    return _in_the_room(voices)


def meeting_scene() -> Scene:
    """Three people who take turns. Each goes on from where they stopped."""
    voices = np.zeros((round(_MEETING_SECONDS * SAMPLERATE), len(VOICES)))
    scripts = [voice(name, len(voices)) for name in VOICES]
    for talker, start, end in _TURNS:
        frames = round((end - start) * SAMPLERATE)
        words, scripts[talker] = np.split(scripts[talker], [frames])
        edges = np.minimum(np.arange(frames), np.arange(frames)[::-1]) / (_FADE_SECONDS * SAMPLERATE)
        voices[round(start * SAMPLERATE) :][:frames, talker] = words * edges.clip(max=1)
    return _in_the_room(voices)


def _in_the_room(voices: NDArray) -> Scene:
    mixture = np.sum([heard(dry, seat) for dry, seat in zip(voices.T, SEATS, strict=False)], axis=0)
    mixture += _HISS * np.random.default_rng(0).standard_normal(mixture.shape)
    return Scene(mixture.astype(np.float32), voices.astype(np.float32))
