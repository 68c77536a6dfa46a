"""The one-microphone separators' speed beside scikit-learn's, and their live load, delay and memory."""

import argparse
import resource
import sys
import warnings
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
from rtbss.plugins.nmf.dictionary import conditioned

RATE = 48_000
COMPONENTS = 20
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


def files(corpus: Path, seconds: int) -> None:
    mixture = _solos(corpus, seconds, 0)
    v = conditioned(thesis_spectrogram(RATE).push(mixture[:, 0]), 2)
    rng = np.random.default_rng(0)
    h = rng.uniform(0.1, 1, (len(v), COMPONENTS)).astype(np.float32)
    d = rng.uniform(0.1, 1, (COMPONENTS, v.shape[1])).astype(np.float32)

    def peer() -> None:
        with warnings.catch_warnings(action="ignore"):  # that it was not left to converge
            non_negative_factorization(
                v,
                h.copy(),
                d.copy(),
                COMPONENTS,
                init="custom",
                solver="mu",
                beta_loss="itakura-saito",
                tol=0,
                max_iter=classic.ITERATIONS,
            )

    separate = partial(rtbss.separate, mixture, RATE)
    jobs: dict[str, Callable[[], object]] = {
        "scikit-learn, factorisation": peer,
        "rtbss, factorisation": lambda: updates.multiplicative(v, h.copy(), d.copy(), classic.ITERATIONS),
        "isnmf, samples to samples": lambda: separate("isnmf", params={"isnmf.analysis": "spectrogram"}),
        "tri-isnmf, samples to samples": lambda: separate("tri-isnmf"),
    }
    times = np.min([[timed(job)[1] for job in jobs.values()] for _ in range(5)], axis=0)
    print(
        f"{seconds} s, float32 {v.shape}, {COMPONENTS} components, {classic.ITERATIONS} iterations; best of 5"
    )
    for name, seconds_taken in zip(jobs, times, strict=True):
        print(f"  {name:32}{seconds_taken:7.3f} s {times[0] / seconds_taken:5.1f} times as fast")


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
        for seconds in (4, 10):
            files(args.corpus, seconds)
        live_load(args.corpus)


if __name__ == "__main__":
    main()
