"""Real voices played through measured rooms."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from benchmarks.corpus import excerpts, read

FOUR_OF_EIGHT = (0, 2, 4, 6)
SEATINGS = (["near_A", "far_B"], ["far_A", "far_B"], ["near_A", "near_B"], ["near_B", "far_A"])
_LEVEL = 0.03


@dataclass(frozen=True)
class Scene:
    rate: int
    mixture: NDArray[np.float32]
    """(frames, microphones)"""
    clean: NDArray[np.float64]
    """(frames, sources), dry."""
    images: NDArray[np.float64]
    """(frames, sources), each as the first microphone hears it."""


def measured_rooms(corpus: Path) -> list[str]:
    """Those that have the four seats, and eight microphones on a circle."""
    return sorted(path.parent.name for path in corpus.glob("rooms/*/near_A.flac"))


def image(dry: NDArray, response: Path, microphones: Sequence[int], rate: int) -> NDArray[np.float64]:
    """(frames,) as an array hears it, (frames, microphones), at a fixed level."""
    heard = fftconvolve(dry[:, None], read(response, rate)[:, list(microphones)], axes=0)[: len(dry)]
    return heard * _LEVEL / heard[:, 0].std()


def mixed(
    clean: NDArray, images: Sequence[NDArray], rate: int, rng: np.random.Generator, snr: float = 30
) -> Scene:
    """The images summed, with the microphones' own hiss `snr` dB down in the band up to 8 kHz."""
    total = np.sum(images, axis=0)
    hiss = rng.standard_normal(total.shape) * total.std() * 10 ** (-snr / 20) * np.sqrt(rate / 16_000)
    return Scene(
        rate, (total + hiss).astype(np.float32), clean, np.column_stack([one[:, 0] for one in images])
    )


def in_babble(corpus: Path, room: str, seat: str, *, seconds: float = 30, seed: int = 0) -> Scene:
    """One talker, under nine voices from the other seats and hiss that together are as loud."""
    rng, rate = np.random.default_rng(seed), 16_000
    voices = excerpts(corpus / "speech", 10, round(seconds * rate), rate, rng)
    seats = [seat, *sorted({other for pair in SEATINGS for other in pair} - {seat})]
    feeds = [voices[:, 0], *(group.sum(axis=1) for group in np.split(voices[:, 1:], 3, axis=1))]
    talker, *babble = (
        image(feed, corpus / "rooms" / room / f"{place}.flac", FOUR_OF_EIGHT, rate)
        for feed, place in zip(feeds, seats, strict=True)
    )
    noise = 0.5 * (np.sum(babble, axis=0) + _LEVEL * rng.standard_normal(talker.shape))
    return Scene(rate, (talker + noise).astype(np.float32), voices[:, :1], talker[:, :1])


def talkers(
    corpus: Path,
    room: str,
    seats: Sequence[str],
    *,
    seconds: float = 30,
    seed: int = 0,
    microphones: Sequence[int] = FOUR_OF_EIGHT,
    rate: int = 16_000,
    folder: str = "speech",
) -> Scene:
    """One source in each seat, all sounding at once."""
    rng = np.random.default_rng(seed)
    clean = excerpts(corpus / folder, len(seats), round(seconds * rate), rate, rng)
    responses = [corpus / "rooms" / room / f"{seat}.flac" for seat in seats]
    images = [image(dry, path, microphones, rate) for dry, path in zip(clean.T, responses, strict=True)]
    return mixed(clean, images, rate, rng)
