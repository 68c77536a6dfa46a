"""The SDR of tri-isnmf on real recordings: on files and live, blind and from examples."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import rtbss
from benchmarks.nmf_scenes import MUSIC_RATE, SPEECH_RATE, drawn, instruments, levelled, mixed
from benchmarks.running import live
from benchmarks.scores import sdr
from rtbss.dsp.sdr import pairwise_sdr

EXAMPLE_SECONDS = 10


@dataclass(frozen=True)
class Scene:
    rate: int
    clean: NDArray
    examples: NDArray | None = None
    """Other sound of the same sources."""


def notes(corpus: Path, rng: np.random.Generator, count: int = 2) -> Scene:
    patterns = [f"{name}/*" for name in rng.choice(instruments(corpus), count, replace=False)]
    return Scene(MUSIC_RATE, drawn(corpus / "notes", patterns, 2, MUSIC_RATE, rng))


def solos(corpus: Path, rng: np.random.Generator) -> Scene:
    return Scene(MUSIC_RATE, drawn(corpus / "solos", ["*", "*"], 4, MUSIC_RATE, rng))


def voices(corpus: Path, rng: np.random.Generator, patterns: list[str], seconds: int = 4) -> Scene:
    both = drawn(corpus / "speech", patterns, EXAMPLE_SECONDS + seconds, SPEECH_RATE, rng)
    examples, clean = np.split(both, [EXAMPLE_SECONDS * SPEECH_RATE])
    return Scene(SPEECH_RATE, levelled(clean), examples)


def turns(corpus: Path, rng: np.random.Generator) -> Scene:
    """A man and a woman who speak for 4 s each, in turn."""
    scene = voices(corpus, rng, ["*_m", "*_f"], 24)
    turn = np.arange(len(scene.clean)) // (4 * SPEECH_RATE) % 2
    return Scene(scene.rate, scene.clean * (turn[:, None] == (0, 1)), scene.examples)


SCENES: dict[str, Callable[[Path, np.random.Generator], Scene]] = {
    "notes": notes,
    "three-notes": lambda corpus, rng: notes(corpus, rng, 3),
    "solos": solos,
    "voices": lambda corpus, rng: voices(corpus, rng, ["*", "*"]),
    "man-woman": lambda corpus, rng: voices(corpus, rng, ["*_m", "*_f"]),
    "same-sex": lambda corpus, rng: voices(corpus, rng, [str(rng.choice(["*_m", "*_f"]))] * 2),
    "long": lambda corpus, rng: voices(corpus, rng, ["*_m", "*_f"], 24),
    "turns": turns,
}


def scores(scene: Scene, with_thesis: bool) -> dict[str, float]:
    """Live scores leave out the first second. With examples, each source must be on its own output."""
    clean, rate, mixture = scene.clean, scene.rate, mixed(scene.clean)
    options: dict[str, Any] = {"preset": "tri-isnmf", "sources": clean.shape[1]}
    found = {
        "mixture": float(pairwise_sdr(clean, mixture).mean()),
        "file": sdr(clean, rtbss.separate(mixture, rate, **options)),
        "live": sdr(clean[rate:], live(mixture, rate, **options)[rate:]),
    }
    if with_thesis:
        found["thesis"] = sdr(
            clean, rtbss.separate(mixture, rate, params={"tri-isnmf.method": "thesis"}, **options)
        )
    if scene.examples is not None:
        options["examples"] = {n + 1: example[:, None] for n, example in enumerate(scene.examples.T)}
        found["taught file"] = pairwise_sdr(clean, rtbss.separate(mixture, rate, **options)).diagonal().mean()
        found["taught live"] = (
            pairwise_sdr(clean[rate:], live(mixture, rate, **options)[rate:]).diagonal().mean()
        )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=list(SCENES))
    parser.add_argument("--runs", type=int, default=20, help="a fifth as many of the long scenes")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for name in args.scenes:
        rng, is_long = np.random.default_rng(args.seed), name in ("long", "turns")
        runs = -(-args.runs // 5) if is_long else args.runs
        rows = [
            scores(SCENES[name](args.corpus, rng), name in ("notes", "solos", "voices")) for _ in range(runs)
        ]
        means = (f"{key} {np.mean([row[key] for row in rows]):.1f}" for key in rows[0])
        print(f"{name}, mean SDR in dB of {runs}: " + ", ".join(means), flush=True)


if __name__ == "__main__":
    main()
