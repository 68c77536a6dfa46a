"""What `room` loses to a faulty array: python -m benchmarks.awkward CORPUS. Prints docs/faults.md's table."""

import argparse
from collections.abc import Callable
from itertools import cycle
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

import rtbss
from benchmarks.running import live
from benchmarks.scenes import FOUR_OF_EIGHT, SEATINGS, measured_rooms, talkers
from benchmarks.scores import sdr

RATE, SECONDS, SETTLED = 16_000, 24, 12
ALL = slice(None)


def changed(audio: NDArray, frames: slice, channels: int | slice, value: ArrayLike) -> NDArray:
    audio = audio.copy()
    audio[frames, channels] = value
    return audio


def with_hum(audio: NDArray) -> NDArray:
    phases = 2 * np.pi * 50 * np.arange(len(audio))[:, None] / RATE
    hum = 0.1 + 0.02 * np.sin(phases) + 0.005 * np.sin(3 * phases)
    return audio + hum * np.resize([1, 0.8, -0.5, 1.2], audio.shape[1])


def clipped(audio: NDArray, share: float) -> NDArray:
    return (audio / np.quantile(np.abs(audio), 1 - share)).clip(-1, 1)


FAULTS: dict[str, Callable[[NDArray], NDArray]] = {
    "a dead channel": lambda x: changed(x, ALL, 2, 0),
    "the first channel dead": lambda x: changed(x, ALL, 0, 0),
    "a duplicated channel": lambda x: changed(x, ALL, 1, x[:, 0]),
    "a burst of NaN and infinity": lambda x: changed(
        x, slice(20_000, 20_800), ALL, np.resize([np.nan, np.inf, -np.inf], x.shape[1])
    ),
    "DC offset and mains hum": with_hum,
    "60 dB quieter": lambda x: x / 1000,
    "one microphone 30 dB down": lambda x: changed(x, ALL, 1, 0.03 * x[:, 1]),
    "a minute of zeros first": lambda x: np.pad(x, ((60 * RATE, 0), (0, 0))),
    "0.1% of samples clipped": lambda x: clipped(x, 0.001),
    "2% of samples clipped": lambda x: clipped(x, 0.02),
    "the first channel dies midway": lambda x: changed(x, slice(len(x) // 3, None), 0, 0),
}


def scores(mixture: NDArray, clean: NDArray) -> list[float]:
    """Live and on the whole file, over the frames at the end that `clean` has."""
    outputs = live(mixture, RATE, block=4096), rtbss.separate(mixture, RATE)
    return [sdr(clean, output[-len(clean) :]) for output in outputs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--microphones", type=int, choices=[4, 8], default=4)
    args = parser.parse_args()
    microphones = FOUR_OF_EIGHT if args.microphones == 4 else range(8)
    scenes = [
        talkers(args.corpus, room, seats, seconds=SECONDS, seed=args.seed + number, microphones=microphones)
        for number, (room, seats) in enumerate(zip(measured_rooms(args.corpus), cycle(SEATINGS)))
    ]

    def table(fault: Callable[[NDArray], NDArray]) -> NDArray:
        return np.array([scores(fault(scene.mixture), scene.clean[SETTLED * RATE :]) for scene in scenes])

    sound = table(np.copy)
    print("With no fault the SDR is {:.1f} dB live, and {:.1f} on a file.".format(*sound.mean(axis=0)))
    print("| fault | live: mean, worst | file: mean, worst |\n|---|---|---|")
    for name, fault in (FAULTS | {"one microphone fewer, for comparison": lambda x: x[:, 1:]}).items():
        cells = (f"{loss.mean():.1f}, {loss.max():.1f}" for loss in (sound - table(fault)).T)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
