"""The methods of `sos` beside FastICA: python -m benchmarks.sos CORPUS."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.decomposition import FastICA

import rtbss
from benchmarks.corpus import excerpts
from benchmarks.running import live
from benchmarks.scores import performance_index

COUNTS, RUNS, SECONDS = (3, 10), 12, 6
System = Callable[[NDArray, int], NDArray]


def whole(method: str) -> System:
    return lambda mixture, rate: rtbss.separate(
        mixture, rate, "sos", mixture.shape[1], {"sos.method": method}
    )


def streamed(method: str) -> System:
    return lambda mixture, rate: live(
        mixture, rate, preset="sos", sources=mixture.shape[1], params={"sos.method": method}
    )


SYSTEMS: dict[str, System] = {
    "FastICA, whole file": lambda mixture, rate: FastICA(random_state=0, max_iter=400).fit_transform(mixture),
    "`solver`, whole file": whole("solver"),
    "`published`, whole file": whole("published"),
    "`gradient`, whole file": whole("gradient"),
    "`solver`, live": streamed("solver"),
    "`adaptive`, live": streamed("adaptive"),
}


def cell(system: System, folder: Path, rate: int, count: int, start: int) -> float:
    rng, scores = np.random.default_rng(count), []
    for _ in range(RUNS):
        clean = excerpts(folder, count, SECONDS * rate, rate, rng)
        outputs = system(0.02 * clean @ rng.standard_normal((count, count)), rate)
        scores.append(performance_index(clean[start * rate :], outputs[start * rate :]))
    return float(np.mean(scores))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    corpus = parser.parse_args().corpus
    print(f"| | speech, {COUNTS} sources | music, {COUNTS} sources |\n|---|---|---|")
    for name, system in SYSTEMS.items():
        start = 3 if name.endswith("live") else 0
        columns = [
            ", ".join(f"{cell(system, corpus / folder, rate, count, start):.0f}" for count in COUNTS)
            for folder, rate in (("speech-short", 16_000), ("solos", 44_100))
        ]
        print(f"| {name} | {' | '.join(columns)} |", flush=True)


if __name__ == "__main__":
    main()
