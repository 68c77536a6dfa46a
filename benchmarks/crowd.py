"""Quality and speed of `crowd`.

python -m benchmarks.crowd CORPUS {quality,speed} [--seed N]
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve

import rtbss
from benchmarks.corpus import excerpts, read
from benchmarks.running import live, timed
from benchmarks.scores import sdr
from rtbss.dsp.sdr import pairwise_sdr
from rtbss.dsp.stft import istft, stft

RATE = 16_000
SEATINGS = (
    ("small1", ("near_A", "near_B", "far_A"), (0, 4)),
    ("small2", ("near_B", "far_A", "far_B"), (0, 1)),
    ("medium1", ("near_A", "near_B", "far_A", "far_B"), (0, 4)),
    ("medium2", ("near_A", "near_B", "far_A"), (2, 6)),
    ("large1", ("near_A", "near_B", "far_A", "far_B"), (0, 3, 5)),
    ("mardy", ("1L", "1C", "1R"), (0, 7)),
    ("binaural", ("az300", "az345", "az015", "az060"), (0, 1)),
)


def recorded(corpus: Path, talkers: int, rate: int = RATE) -> NDArray:
    """Each talker of a live recording as the microphones heard them, (talkers, frames, channels)."""
    folder = min((corpus / "images").iterdir())
    return np.stack([read(path, rate) for path in sorted(folder.glob("*.wav"))[:talkers]])


def scenes(corpus: Path, rng: np.random.Generator) -> Iterator[tuple[str, NDArray]]:
    for talkers in (3, 4):
        yield "SiSEC recording", recorded(corpus, talkers)
    for room, seats, microphones in SEATINGS:
        voices = excerpts(corpus / "speech", len(seats), 20 * RATE, RATE, rng)
        responses = (read(corpus / "rooms" / room / f"{seat}.flac", RATE)[:, microphones] for seat in seats)
        heard = (fftconvolve(v[:, None], r, axes=0) for v, r in zip(voices.T, responses, strict=True))
        yield room, np.stack([0.03 * image[: len(voices)] / image[:, 0].std() for image in heard])


def gain(images: NDArray, outputs: NDArray) -> float:
    """Over the second half: SDR against each talker at the first microphone, less that microphone's."""
    half = images.shape[1] // 2
    clean = images[:, half:, 0].T
    return sdr(clean, outputs[half:]) - float(pairwise_sdr(clean, clean.sum(axis=1, keepdims=True)).mean())


def cacgmm(mixture: NDArray, talkers: int) -> NDArray:
    from ssspy.bss.cacgmm import CACGMM

    peer = CACGMM(talkers, permutation_alignment=True, rng=np.random.default_rng(0))
    spectra = stft(mixture, 2048, 512).swapaxes(1, 2).astype(complex)
    return istft(peer(spectra, n_iter=30).swapaxes(1, 2), 512, len(mixture))


def quality(corpus: Path, seed: int) -> None:
    print("| scene | talkers | microphones | live, dB | file, dB |\n|---|---|---|---|---|")
    rng = np.random.default_rng(seed)
    for name, images in scenes(corpus, rng):
        talkers, _, channels = images.shape
        mixture = images.sum(axis=0)
        mixture += 0.01 * mixture.std() * rng.standard_normal(mixture.shape)
        streamed = gain(images, live(mixture, RATE, preset="crowd", sources=talkers))
        whole = gain(images, rtbss.separate(mixture, RATE, "crowd", talkers))
        print(f"| {name} | {talkers} | {channels} | {streamed:.1f} | {whole:.1f} |", flush=True)


def speed(corpus: Path) -> None:
    """Live, the recording is played three times, so that the learner's memory is mostly full."""
    print("| job | cores | times as fast as ssspy | delay, ms |\n|---|---|---|---|")
    mixture = recorded(corpus, 3).sum(axis=0).astype(np.float32)
    seconds = len(mixture) / RATE
    rtbss.separate(mixture[:RATE], RATE, "crowd", 3)  # loads the kernels
    outputs, peer = timed(partial(cacgmm, mixture, 3))
    print(f"| ssspy cACGMM, gain {gain(recorded(corpus, 3), outputs):.1f} dB | {peer / seconds:.3f} | 1 | |")
    whole = timed(partial(rtbss.separate, mixture, RATE, "crowd", 3))[1]
    print(f"| file, 16 kHz | {whole / seconds:.3f} | {peer / whole:.0f} | |")
    for rate in (RATE, 48_000):
        looped = np.tile(recorded(corpus, 3, rate).sum(axis=0), (3, 1))
        cost = timed(partial(live, looped, rate, preset="crowd", sources=3))[1] / 3
        with rtbss.Stream(rate, 2, "crowd", 3) as stream:
            delay = 1000 * stream.latency / rate
        print(f"| live, {rate // 1000} kHz | {cost / seconds:.3f} | {peer / cost:.0f} | {delay:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("measure", choices=("quality", "speed"))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.measure == "quality":
        quality(args.corpus, args.seed)
    else:
        speed(args.corpus)


if __name__ == "__main__":
    main()
