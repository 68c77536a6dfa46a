"""Quality and speed of `bleed`, beside the raw tracks and an automatic mixer.

python -m benchmarks.bleed CORPUS {quality,speed,hour} [--seed N]
"""

import argparse
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

import rtbss
from benchmarks.close_microphones import around_a_table, in_turns, plain_sdr
from benchmarks.corpus import excerpts
from benchmarks.footprint import RTBSS, usage_of
from benchmarks.running import live, timed

RATE, STUDIO_RATE = 16_000, 48_000
SCENES = (("speech", 2, 0.3), ("speech", 4, 0.5), ("speech", 8, 0.4), ("solos", 2, 0.3), ("solos", 4, 0.5))


def gain_sharing(mixture: NDArray, rate: int) -> NDArray:
    """An automatic mixer after Dugan (1975): a channel's gain is its share of the power over 50 ms."""
    powers = uniform_filter1d(np.square(mixture, dtype=float), rate // 20, axis=0).clip(1e-20)
    return mixture * np.sqrt(powers / powers.sum(axis=1, keepdims=True))


def scene(
    corpus: Path, folder: str, count: int, rt60: float, rate: int, seed: int
) -> tuple[NDArray, NDArray]:
    dry = excerpts(corpus / folder, count, 48 * rate, rate, np.random.default_rng([seed, count]))
    return around_a_table(in_turns(dry, rate) if folder == "speech" else dry, rate, rt60, seed)


def quality(corpus: Path, seed: int) -> None:
    print("| scene | RT60, s | raw tracks | automatic mixer | live | file |\n|---|---|---|---|---|---|")
    for folder, count, rt60 in SCENES:
        mixture, clean = scene(corpus, folder, count, rt60, RATE, seed)
        ours = live(mixture, RATE, preset="bleed"), rtbss.separate(mixture, RATE, "bleed")
        scores = (
            plain_sdr(clean, outputs).mean() for outputs in (mixture, gain_sharing(mixture, RATE), *ours)
        )
        name = f"{count} people in turns" if folder == "speech" else f"{count} players at once"
        print(f"| {name} | {rt60} |", *(f"{score:.1f} |" for score in scores), flush=True)


def speed(corpus: Path, seed: int) -> None:
    print("| channels | cores, live | times the automatic mixer's | delay, ms |\n|---|---|---|---|")
    eight = scene(corpus, "speech", 8, 0.3, STUDIO_RATE, seed)[0][: 30 * STUDIO_RATE]
    for channels in (2, 8, 32):
        mixture = np.hstack([np.roll(eight, k * STUDIO_RATE, axis=0) for k in range(4)])[:, :channels]
        with rtbss.Stream(STUDIO_RATE, channels, "bleed") as stream:
            delay = 1000 * stream.latency / STUDIO_RATE
        cost = timed(partial(live, mixture, STUDIO_RATE, preset="bleed"))[1]
        peer = timed(partial(gain_sharing, mixture, STUDIO_RATE))[1]
        print(f"| {channels} | {cost / 30:.3f} | {cost / peer:.0f} | {delay:.0f} |", flush=True)


def hour(corpus: Path, seed: int) -> None:
    """Through the command, with no preset named, so that the choice and the alignment count too."""
    mixture = scene(corpus, "speech", 4, 0.3, STUDIO_RATE, seed)[0]
    with tempfile.TemporaryDirectory() as folder:
        with soundfile.SoundFile(Path(folder, "hour.wav"), "w", STUDIO_RATE, 4, "PCM_16") as file:
            for _ in range(3600 * STUDIO_RATE // len(mixture)):
                file.write(mixture)
        command = [*RTBSS, "separate", "hour.wav", "-o", "out", "--format", "16"]
        seconds, memory = usage_of(subprocess.Popen(command, cwd=folder))
    print(f"{seconds:.0f} s of processor time, and {memory:.0f} MB")


def main() -> None:
    measures = {"quality": quality, "speed": speed, "hour": hour}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    measures[args.measure](args.corpus, args.seed)


if __name__ == "__main__":
    main()
