"""The one-microphone separators' speed beside scikit-learn's, and their live load, delay and memory."""

import argparse
import resource
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.decomposition import non_negative_factorization

import rtbss
from benchmarks.nmf_scenes import drawn, mixed
from benchmarks.running import timed
from rtbss.plugins.nmf import classic, updates
from rtbss.plugins.nmf.analysis import thesis_spectrogram
from rtbss.plugins.nmf.dictionary import compress
from rtbss.plugins.nmf.divergence import Divergence

RATE = 48_000
LIVE: list[tuple[str, dict[str, str]]] = [
    ("tri-isnmf", {}),
    ("tri-isnmf", {"method": "thesis"}),
    *(("isnmf", {"update": u, "analysis": a}) for a in ("cochleagram", "spectrogram") for u in ("mu", "em")),
]


def _solos(corpus: Path, seconds: int, seed: int) -> NDArray[np.float32]:
    return mixed(drawn(corpus / "solos", ["*", "*"], seconds, RATE, np.random.default_rng(seed)))


def _feed(stream: rtbss.Stream, audio: NDArray[np.float32]) -> None:
    for start in range(0, len(audio), 256):
        stream.process(audio[start : start + 256])


def files(corpus: Path, components: int) -> None:
    mixture = _solos(corpus, 4, 0)
    # Scaled up, since scikit-learn clips small values at a fixed level.
    v = 1e4 * compress(thesis_spectrogram(RATE).push(mixture[:, 0]), 2)
    rng = np.random.default_rng(0)
    h = rng.uniform(0.1, 1, (len(v), components)).astype(np.float32)
    d = rng.uniform(0.1, 1, (components, v.shape[1])).astype(np.float32) * v.mean(axis=0)

    def peer(dtype: type) -> list[NDArray]:
        options = {"solver": "mu", "beta_loss": "itakura-saito", "tol": 0, "max_iter": classic.ITERATIONS}
        return non_negative_factorization(*(x.astype(dtype) for x in (v, h, d)), init="custom", **options)[:2]

    def ours() -> list[NDArray]:
        factors = h.copy(), d.copy()
        updates.multiplicative(v, *factors, classic.ITERATIONS)
        return list(factors)

    params = {"isnmf.analysis": "spectrogram", "isnmf.components": components // 2}
    jobs: dict[str, Callable[[], object]] = {
        "scikit-learn, float32": partial(peer, np.float32),
        "scikit-learn, float64": partial(peer, np.float64),
        "rtbss, factorisation": ours,
        "isnmf, samples to samples": partial(rtbss.separate, mixture, RATE, "isnmf", params=params),
    }
    times = np.min([[timed(job)[1] for job in jobs.values()] for _ in range(7)], axis=0)
    print(f"{v.shape}, {components} components, {classic.ITERATIONS} iterations; best of 7")
    for name, taken in zip(jobs, times, strict=True):
        print(f"  {name:28}{taken:7.3f} s, {times[0] / taken:.1f} and {times[1] / taken:.1f} times as fast")
    reached = [Divergence(v).value(*factors) / v.size for factors in (peer(np.float64), ours())]
    print(f"  mean divergence reached: scikit-learn {reached[0]:.3f}, rtbss {reached[1]:.3f}")


def live_load(corpus: Path) -> None:
    mixture = _solos(corpus, 20, 0)
    print("Live at 48 kHz, learning included")
    for preset, params in LIVE:
        with rtbss.Stream(RATE, 1, preset, params={f"{preset}.{k}": v for k, v in params.items()}) as stream:
            load = timed(partial(_feed, stream, mixture))[1] * RATE / len(mixture)
            name = " ".join([preset, *params.values()])
            print(
                f"  {name:32}{load:7.3f} of a core, {1000 * stream.latency / RATE:.0f} ms behind", flush=True
            )


def memory(corpus: Path, minutes: int) -> None:
    """Two other solos every minute, so that components keep coming and going."""
    unit = 1 if sys.platform == "darwin" else 1024
    with rtbss.Stream(RATE, 1, "tri-isnmf") as stream:
        for minute in range(1, minutes + 1):
            _feed(stream, np.tile(_solos(corpus, 20, minute), (3, 1)))
            if minute in (1, minutes) or minute % 10 == 0:
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20
                count = stream.readings()["tri-isnmf.components"].values.sum()
                print(f"minute {minute}: at most {peak:.1f} MiB so far, {count:.0f} components", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument(
        "--memory", type=int, metavar="MINUTES", help="watch memory instead, for so much audio"
    )
    args = parser.parse_args()
    if args.memory:
        memory(args.corpus, args.memory)
    else:
        for components in (10, 20):
            files(args.corpus, components)
        live_load(args.corpus)


if __name__ == "__main__":
    main()
