"""bca beside sos, on synthetic bounded sources and on real audio: the mean performance index."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import rtbss
from benchmarks.corpus import excerpts
from benchmarks.running import live, timed
from benchmarks.scores import performance_index

RATE, FRAMES = 16_000, 5 * 16_000
SETTLED = 3 * RATE


def uniform(count: int, rng: np.random.Generator) -> NDArray:
    return rng.uniform(-1, 1, (FRAMES, count))


def correlated(count: int, rng: np.random.Generator) -> NDArray:
    """Gaussian noises with a correlation of 0.5, clipped so that they reach the corners."""
    return (rng.standard_normal((FRAMES, count)) + rng.standard_normal((FRAMES, 1))).clip(-1, 1)


def recorded(folder: Path, count: int, rng: np.random.Generator) -> NDArray:
    return excerpts(folder, count, FRAMES, RATE, rng)


def scores(clean: NDArray, rng: np.random.Generator) -> list[float]:
    count = clean.shape[1]
    mixture = (0.05 * clean @ rng.standard_normal((count, count))).astype(np.float32)
    streamed, seconds = timed(partial(live, mixture, RATE, preset="bca", sources=count))
    return [
        performance_index(clean, rtbss.separate(mixture, RATE, "bca", count)),
        performance_index(clean[SETTLED:], streamed[SETTLED:]),
        performance_index(clean, rtbss.separate(mixture, RATE, "sos", count)),
        seconds * RATE / FRAMES,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    kinds: dict[str, Callable[[int, np.random.Generator], NDArray]] = {
        "uniform": uniform,
        "correlated": correlated,
        "speech": partial(recorded, args.corpus / "speech"),
        "solos": partial(recorded, args.corpus / "solos"),
    }
    print(f"{'sources':16}{'bca, dB':>12}{'live, dB':>12}{'sos, dB':>12}{'live load':>12}")
    for name, draw in kinds.items():
        for count in (2, 4, 6):
            rng = np.random.default_rng(args.seed)
            means = np.mean([scores(draw(count, rng), rng) for _ in range(args.runs)], axis=0)
            print(f"{count} {name:14}" + "".join(f"{mean:12.2f}" for mean in means), flush=True)


if __name__ == "__main__":
    main()
