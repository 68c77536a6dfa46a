"""The live cost of `esprit`, learner included, beside a full decomposition of each window.

python -m benchmarks.modal_speed CORPUS
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rtbss
from benchmarks.modal_scenes import directions, noisy, voices_and_solos
from benchmarks.running import timed

FULL = {"esprit.method": "shared"}
JOBS: tuple[tuple[str, int, int, str, dict[str, Any]], ...] = (
    ("esprit", 16_000, 3, "esprit", {}),
    ("esprit", 48_000, 2, "esprit", {}),
    ("full decomposition, same window", 16_000, 3, "esprit", FULL | {"esprit.window": 104}),
    ("full decomposition, 40 ms", 16_000, 3, "esprit", FULL),
    ("full decomposition, 40 ms, 40 modes", 16_000, 3, "esprit", FULL | {"esprit.modes": 40}),
    ("emd, own directions", 16_000, 3, "emd", {"emd.directions": "modes"}),
    ("emd", 16_000, 3, "emd", {}),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    corpus = parser.parse_args().corpus
    print("| job | rate, kHz | channels | cores | over the first | delay, ms |\n|---|---|---|---|---|---|")
    loads = []
    for name, rate, channels, preset, params in JOBS:
        rng = np.random.default_rng(0)
        clean = voices_and_solos(corpus, channels + 1, 12 * rate, rate, rng)
        mixture = noisy(clean @ directions(channels + 1, channels, rng), 30, rng)
        # Until the learner has found more sources than channels, there is nothing to decompose.
        start, end = 2 * rate, (4 if params else 12) * rate
        with rtbss.Stream(rate, channels, preset, channels + 1, params) as stream:
            stream.process(mixture[:start])
            loads.append(timed(partial(stream.process, mixture[start:end]))[1] * rate / (end - start))
            figures = f"{loads[-1]:.2f} | {loads[-1] / loads[0]:.1f} | {1000 * stream.latency / rate:.0f}"
        print(f"| {name} | {rate // 1000} | {channels} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
