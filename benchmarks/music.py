"""Quality and speed of `music`, beside other presets and pyroomacoustics.

python -m benchmarks.music CORPUS [--seed N]
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

import rtbss
from benchmarks.corpus import excerpts, read
from benchmarks.running import live, timed
from benchmarks.scenes import FOUR_OF_EIGHT, SEATINGS, Scene, image, measured_rooms, mixed
from benchmarks.scores import sdr
from rtbss.dsp.stft import istft, stft

RATE, SECONDS = 16_000, 20
_PEER_FRAME = 4096


def synthetic_drums(frames: int, rate: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """A bass drum, a snare and a hi-hat in a plain beat, at unit power."""
    time, eighth = np.arange(rate // 2) / rate, round(rng.uniform(0.22, 0.3) * rate)
    track = np.zeros(frames + len(time))

    def hiss(hertz: float, seconds: float) -> NDArray:
        high = butter(2, hertz, "highpass", fs=rate, output="sos")
        return sosfilt(high, rng.standard_normal(len(time))) * np.exp(-time / seconds)

    for count, start in enumerate(range(0, frames, eighth)):
        hit = 0.2 * hiss(0.3 * rate, 0.04)
        if count % 4 == 0 or count % 16 == 11:
            hit += 2 * np.sin(2 * np.pi * (60 * time - 3 * np.exp(-time / 0.03))) * np.exp(-time / 0.08)
        if count % 4 == 2:
            hit += 0.7 * hiss(200, 0.07) + np.sin(2 * np.pi * 190 * time) * np.exp(-time / 0.05)
        track[start : start + len(time)] += rng.uniform(0.7, 1) * hit
    return track[:frames] / track[:frames].std()


def scenes(corpus: Path, microphones: tuple[int, ...], drums: bool, seed: int) -> Iterator[Scene]:
    """Two instruments in each measured room."""
    rng, frames = np.random.default_rng(seed), SECONDS * RATE
    for index, room in enumerate(measured_rooms(corpus)):
        dry = excerpts(corpus / "solos", 2, frames, RATE, rng)
        if drums:
            piano = read(rng.permutation(np.array(sorted(corpus.glob("solos/piano*"))))[0], RATE)[:, 0]
            dry = np.column_stack([synthetic_drums(frames, RATE, rng), np.resize(piano, frames)])
        paths = [corpus / "rooms" / room / f"{seat}.flac" for seat in SEATINGS[index % len(SEATINGS)]]
        images = [image(one, path, microphones, RATE) for one, path in zip(dry.T, paths, strict=True)]
        yield mixed(dry, images, RATE, rng, snr=40)


def peer(method: str, mixture: NDArray) -> NDArray:
    """ILRMA on two of the microphones, or FastMNMF2 on all, for 50 iterations."""
    from pyroomacoustics import bss

    np.random.seed(0)
    spectra = stft(mixture, _PEER_FRAME, _PEER_FRAME // 4).transpose(1, 2, 0).astype(complex)
    if method == "ilrma":
        found = bss.ilrma(spectra[:, :, [0, spectra.shape[2] // 2]], n_iter=50, n_components=8)
    else:
        found = bss.fastmnmf2(spectra, n_src=2, n_iter=50)
    return istft(found.transpose(2, 0, 1).astype(np.complex64), _PEER_FRAME // 4, len(mixture))


SYSTEMS = {
    "`music`, file": partial(rtbss.separate, samplerate=RATE, preset="music"),
    "`music`, live": partial(live, rate=RATE, preset="music"),
    "`room`, file": partial(rtbss.separate, samplerate=RATE, preset="room"),
    "ILRMA": partial(peer, "ilrma"),
    "FastMNMF2": partial(peer, "fastmnmf2"),
}
KINDS = {
    "2 instruments, 4 microphones": (FOUR_OF_EIGHT, False),
    "2 instruments, 2 microphones": ((0, 1), False),
    "drums and piano, 2 microphones": ((0, 1), True),
}


def measure(corpus: Path, system: str, kind: str, seed: int) -> tuple[float, float]:
    """The mean SDR over the second half, and processor seconds per second of audio."""
    half, results = slice(SECONDS * RATE // 2, None), []
    for scene in scenes(corpus, *KINDS[kind], seed):
        outputs, cost = timed(partial(SYSTEMS[system], scene.mixture))
        results.append((sdr(scene.images[half], outputs[half]), cost / SECONDS))
    score, cores = np.mean(results, axis=0)
    return score, cores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print("| |", *(f"{kind} |" for kind in KINDS), "cores, 4 microphones |\n" + "|---" * 5 + "|")
    for system in SYSTEMS:
        results = [measure(args.corpus, system, kind, args.seed) for kind in KINDS]
        print(
            f"| {system} |", *(f"{score:.1f} |" for score, _ in results), f"{results[0][1]:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
