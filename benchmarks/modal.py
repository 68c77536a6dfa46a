"""The experiments of Aissa-El-Bey et al. (2007), section 7, on real recordings.

Each cell is NMSE in dB: mean (median).

python -m benchmarks.modal CORPUS EXPERIMENT [--runs N] [--seed N]
"""

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve

import rtbss
from benchmarks.corpus import excerpts
from benchmarks.modal_scenes import directions, nmse, noisy, voices_and_solos
from benchmarks.nmf_scenes import drawn, instruments
from benchmarks.running import live

RATE, FRAMES, CHANNELS, TAPS = 8000, 10_000, 3, 7
LONG = 6 * RATE
ONE_WINDOW = 1000 * FRAMES / RATE

Trial = Callable[[Path, float, np.random.Generator], dict[str, float]]


def separated(mixture: NDArray, sources: int, preset: str = "esprit", **params: object) -> NDArray:
    return rtbss.separate(mixture, RATE, preset, sources, {f"{preset}.{k}": v for k, v in params.items()})


def instantaneous(
    corpus: Path, rng: np.random.Generator, sources: int = 4, snr: float = np.inf, frames: int = FRAMES
) -> tuple[NDArray, NDArray, NDArray]:
    clean = voices_and_solos(corpus, sources, frames, RATE, rng)
    mixing = directions(sources, CHANNELS, rng)
    return clean, mixing, noisy(clean @ mixing, snr, rng)


def against_snr(corpus: Path, snr: float, rng: np.random.Generator) -> dict[str, float]:
    clean, mixing, mixture = instantaneous(corpus, rng, snr=snr)
    run = partial(separated, mixture, 4)
    found = {
        "pseudo-inverse": mixture @ np.linalg.pinv(mixing),
        "emd, own directions": run("emd", directions="modes", assignment="nearest"),
        "emd": run("emd"),
        "per-sensor, nearest": run(method="per-sensor", modes=30, assignment="nearest"),
        "shared, nearest": run(method="shared", modes=30, assignment="nearest"),
        "shared, pair": run(method="shared", modes=30, assignment="pair"),
        "esprit": run(),
    }
    return {name: nmse(clean, outputs) for name, outputs in found.items()}


def as_printed(clean: NDArray, mixing: NDArray, mixture: NDArray) -> dict[str, float]:
    """The whole signal at once, with 30 modes for each source, beside the pseudo-inverse and our default."""
    run = partial(separated, mixture, 4, window=ONE_WINDOW, assignment="nearest")
    found = {
        "pseudo-inverse": mixture @ np.linalg.pinv(mixing),
        "emd, own directions": run("emd", directions="modes"),
        "per-sensor": run(method="per-sensor", modes=120),
        "shared": run(method="shared", modes=120),
        "shared, pair": run(method="shared", modes=120, assignment="pair"),
        "esprit": separated(mixture, 4),
    }
    return {name: nmse(clean, outputs) for name, outputs in found.items()}


def in_one_window(corpus: Path, snr: float, rng: np.random.Generator) -> dict[str, float]:
    return as_printed(*instantaneous(corpus, rng, snr=snr))


def sustained_notes(corpus: Path, snr: float, rng: np.random.Generator) -> dict[str, float]:
    """A note from each of four instruments, which is the sum of damped sinusoids that the paper assumes."""
    patterns = [f"{name}/*" for name in rng.choice(instruments(corpus), 4, replace=False)]
    clean = drawn(corpus / "notes", patterns, FRAMES / RATE, RATE, rng)
    mixing = directions(4, CHANNELS, rng)
    return as_printed(clean, mixing, noisy(clean @ mixing, snr, rng))


def against_modes(corpus: Path, modes: float, rng: np.random.Generator) -> dict[str, float]:
    """`modes` for each source in one window, as printed."""
    clean, _, mixture = instantaneous(corpus, rng)
    run = partial(separated, sources=4, method="shared", assignment="nearest", window=ONE_WINDOW)
    return {
        f"SNR {snr} dB": nmse(clean, run(noisy(mixture, snr, rng), modes=4 * int(modes))) for snr in (10, 30)
    }


def against_sources(corpus: Path, count: float, rng: np.random.Generator) -> dict[str, float]:
    clean, mixing, mixture = instantaneous(corpus, rng, int(count))
    run = partial(separated, mixture, int(count))
    found = {
        "pseudo-inverse": mixture @ np.linalg.pinv(mixing),
        "emd": run("emd"),
        "shared": run(method="shared", modes=30),
        "esprit": run(),
    }
    return {name: nmse(clean, outputs) for name, outputs in found.items()}


def convolutive(corpus: Path, snr: float, rng: np.random.Generator) -> dict[str, float]:
    """Six seconds, live. Each voice first has half a second alone, as the paper's assumption 6 asks."""
    clean = excerpts(corpus / "speech-short", 4, LONG, RATE, rng)
    for index, voice in enumerate(clean.T):
        loudest = voice.reshape(-1, RATE // 2).std(axis=1).argmax()
        voice[:] = np.roll(voice, (index - loudest) * RATE // 2)
    clean[: 2 * RATE] *= np.eye(4).repeat(RATE // 2, axis=0)
    filters = rng.standard_normal((4, TAPS, CHANNELS))
    images = fftconvolve(clean.T[:, :, None], filters, axes=1)[:, :LONG]
    mixture = noisy(images.sum(axis=0), snr, rng)
    params = {"esprit.method": "convolutive", "esprit.modes": 30}
    with rtbss.Stream(RATE, CHANNELS, "esprit", 4, params) as stream:
        outputs = stream.process(mixture)[stream.latency :]
        learned = stream.readings()["esprit.directions"].values
    inverses = np.linalg.pinv(np.fft.rfft(filters, LONG, axis=1).swapaxes(0, 1))
    inverted = np.fft.irfft(np.einsum("fm,fmn->fn", np.fft.rfft(mixture, axis=0), inverses), axis=0)
    together = slice(3 * RATE, len(outputs))
    return {
        "filters": nmse(filters.T.reshape(-1, 4), learned),
        "pseudo-inverse": nmse(clean[together], inverted[together]),
        "sources": nmse(clean[together], outputs[together]),
    }


def file_and_live(corpus: Path, snr: float, rng: np.random.Generator) -> dict[str, float]:
    clean, _, mixture = instantaneous(corpus, rng, snr=snr, frames=LONG)
    streamed = live(mixture, RATE, preset="esprit", sources=4)
    return {
        "file": nmse(clean, separated(mixture, 4)),
        "live, from 3 s": nmse(clean[3 * RATE :], streamed[3 * RATE :]),
    }


EXPERIMENTS: dict[str, tuple[Trial, str, Iterable[float]]] = {
    "snr": (against_snr, "SNR, dB", (0, 10, 20, 30)),
    "one-window": (in_one_window, "SNR, dB", (10, 30)),
    "notes": (sustained_notes, "SNR, dB", (30,)),
    "modes": (against_modes, "modes", (10, 20, 30, 40)),
    "sources": (against_sources, "sources", range(2, 7)),
    "convolutive": (convolutive, "SNR, dB", (20, 30, 40)),
    "live": (file_and_live, "SNR, dB", (30,)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("experiment", choices=EXPERIMENTS)
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    trial, label, values = EXPERIMENTS[args.experiment]
    for row, value in enumerate(values):
        runs = [trial(args.corpus, value, np.random.default_rng([args.seed, n])) for n in range(args.runs)]
        if row == 0:
            print(f"| {label} | {' | '.join(runs[0])} |\n{'|---' * (len(runs[0]) + 1)}|")
        errors = np.array([list(run.values()) for run in runs]).clip(1e-10)
        # The paper's mean is ruled by any run that misses a source, so the median stands beside it.
        means, medians = (10 * np.log10(average(errors, axis=0)) for average in (np.mean, np.median))
        cells = (f"{mean:.1f} ({median:.1f})" for mean, median in zip(means, medians, strict=True))
        print(f"| {value} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
