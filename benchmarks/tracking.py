"""Each online method's error against time, through a change of the mixture.

python -m benchmarks.tracking CORPUS [--plot docs/tracking.png] [--runs N] [--seed N] [--scenes NAME ...]

A method has recovered once its error stays under -25 dB, or within 2 dB of the error that it has on a control
mixture, which was as it is after the change from the start. Errors are means in dB over the runs.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from benchmarks.corpus import excerpts
from benchmarks.modal_scenes import directions, noisy, voices_and_solos
from benchmarks.running import live
from benchmarks.scores import performance_index

CHANGE, SECONDS, STEP = 8, 16, 0.5
TIMES = np.arange(0, SECONDS, STEP) - CHANGE
GOOD_DB, MARGIN_DB = -25, 2
DEGREES_A_SECOND = 2


@dataclass(frozen=True)
class Mixtures:
    clean: NDArray
    changing: NDArray
    control: NDArray | None = None


def voices(corpus: Path, count: int, rate: int, rng: np.random.Generator) -> NDArray:
    """With faint noise, so that a voice's gain can be measured while it pauses."""
    clean = excerpts(corpus / "speech", count, SECONDS * rate, rate, rng)
    return clean + 1e-3 * rng.standard_normal(clean.shape)


def switched(clean: NDArray, before: NDArray, after: NDArray, rate: int) -> NDArray:
    return np.concatenate([clean[: CHANGE * rate] @ before, clean[CHANGE * rate :] @ after])


def turned(mixture: NDArray, degrees: NDArray, rng: np.random.Generator) -> NDArray:
    """Each frame, rotated by its angle in one random plane."""
    plane = np.linalg.qr(rng.standard_normal((mixture.shape[1], 2)))[0] @ [1, 1j]
    change = mixture @ plane * (np.exp(1j * np.radians(degrees)) - 1)
    return mixture + np.outer(change, plane.conj()).real


def new_matrix(corpus: Path, rate: int, rng: np.random.Generator) -> Mixtures:
    clean = voices(corpus, 3, rate, rng)
    before, after = 0.02 * rng.standard_normal((2, 3, 3))
    return Mixtures(clean, switched(clean, before, after, rate))


def turning_matrix(corpus: Path, rate: int, rng: np.random.Generator) -> Mixtures:
    clean = voices(corpus, 3, rate, rng)
    degrees = DEGREES_A_SECOND * (np.arange(len(clean)) / rate - CHANGE).clip(0)
    return Mixtures(clean, turned(0.02 * clean @ rng.standard_normal((3, 3)), degrees, rng))


def bounded(corpus: Path, rate: int, rng: np.random.Generator, count: int) -> Mixtures:
    clean = rng.uniform(-1, 1, (SECONDS * rate, count))
    before, after = 0.05 * rng.standard_normal((2, count, count))
    return Mixtures(clean, switched(clean, before, after, rate))


def panned(corpus: Path, rate: int, rng: np.random.Generator) -> Mixtures:
    clean = rng.permutation(voices_and_solos(corpus, 4, SECONDS * rate, rate, rng), axis=1)
    places = directions(5, 3, rng)
    before, after = places[:4], places[[4, 1, 2, 3]]
    return Mixtures(
        clean, noisy(switched(clean, before, after, rate), 30, rng), noisy(clean @ after, 30, rng)
    )


def late_entry(corpus: Path, rate: int, rng: np.random.Generator) -> Mixtures:
    clean = 0.05 * excerpts(corpus / "solos", 2, SECONDS * rate, rate, rng)
    both = np.ones((2, 1))
    return Mixtures(clean, switched(clean, np.array([[1.0], [0]]), both, rate), clean @ both)


def relative_error(clean: NDArray, outputs: NDArray) -> float:
    """In dB of all the sources' power, under the best order and gains. A source that rests adds nothing."""
    explained = (clean.T @ outputs) ** 2 / ((outputs.astype(float) ** 2).sum(axis=0) + 1e-30)
    share = explained[linear_sum_assignment(explained, maximize=True)].sum() / (clean**2).sum()
    return float(10 * np.log10(max(1 - share, 1e-12)))


@dataclass(frozen=True)
class Scene:
    title: str
    draw: Callable[[Path, int, np.random.Generator], Mixtures]
    rate: int
    score: Callable[[NDArray, NDArray], float]
    methods: tuple[str, ...]
    """A preset, and after a space its method if that is not the default."""
    defined_from: float = -CHANGE


SOS = "sos", "sos adaptive", "sos gradient"
SCENES = {
    "jump": Scene("Three voices get a new matrix", new_matrix, 16_000, performance_index, SOS),
    "turn": Scene("Their matrix turns by 2° a second", turning_matrix, 16_000, performance_index, SOS),
    "bounded-3": Scene(
        "Three bounded noises get a new matrix", partial(bounded, count=3), 8000, performance_index, ("bca",)
    ),
    "bounded-8": Scene(
        "Eight bounded noises get a new matrix", partial(bounded, count=8), 8000, performance_index, ("bca",)
    ),
    "pan": Scene("One of four sources is panned elsewhere", panned, 8000, relative_error, ("esprit", "emd")),
    "entry": Scene(
        "A second instrument enters", late_entry, 16_000, relative_error, ("tri-isnmf", "isnmf"), 0
    ),
}


def errors(scene: Scene, method: str, clean: NDArray, mixture: NDArray) -> list[float]:
    """One for each of `TIMES`."""
    preset, _, name = method.partition(" ")
    params = {f"{preset}.method": name} if name else {}
    outputs = live(mixture, scene.rate, block=4096, preset=preset, sources=clean.shape[1], params=params)
    steps = zip(TIMES, np.split(clean, len(TIMES)), np.split(outputs, len(TIMES)), strict=True)
    return [
        scene.score(wanted, found) if time >= scene.defined_from else np.nan for time, wanted, found in steps
    ]


def recovery_seconds(curve: NDArray, control: NDArray | None) -> float:
    """Infinite if the error is still too high at the end."""
    limit = GOOD_DB if control is None else np.maximum(control + MARGIN_DB, GOOD_DB)
    last = TIMES[(TIMES >= 0) & (curve > limit)].max(initial=-STEP)
    return np.inf if last == TIMES[-1] else float(last + STEP)


Curves = dict[str, tuple[NDArray, NDArray | None]]


def measure(scene: Scene, corpus: Path, runs: int, seed: int) -> Curves:
    """Prints a row for each method, and returns its mean curve and that of its control."""
    drawn = [scene.draw(corpus, scene.rate, np.random.default_rng([seed, run])) for run in range(runs)]
    curves: Curves = {}
    for method in scene.methods:
        curve = np.mean([errors(scene, method, run.clean, run.changing) for run in drawn], axis=0)
        controls = [errors(scene, method, run.clean, run.control) for run in drawn if run.control is not None]
        control = np.mean(controls, axis=0) if controls else None
        curves[method] = curve, control
        unchanged = curve[(TIMES >= -3) & (TIMES < 0)] if control is None else control[TIMES >= 5]
        figures = recovery_seconds(curve, control), curve[TIMES >= 5].mean(), unchanged.mean()
        print(f"| {scene.title} | {method} | {' | '.join(f'{x:.1f}' for x in figures)} |", flush=True)
    return curves


def plot(results: dict[str, Curves], path: Path) -> None:
    from matplotlib.figure import Figure

    rows = -(-len(results) // 2)
    figure = Figure((9, 2.6 * rows), layout="constrained")
    for index, (name, curves) in enumerate(results.items(), 1):
        scene = SCENES[name]
        label = "performance index, dB" if scene.score is performance_index else "error, dB"
        axes = figure.add_subplot(
            rows, 2, index, title=scene.title, ylabel=label, xlim=(-4, SECONDS - CHANGE)
        )
        for method, (curve, control) in curves.items():
            (line,) = axes.plot(TIMES + STEP / 2, curve, label=method)
            if control is not None:
                axes.plot(TIMES + STEP / 2, control, ":", color=line.get_color(), label=f"{method}, control")
        axes.axvline(0, color="grey", linewidth=0.8)
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.supxlabel("seconds after the change", fontsize="medium")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=list(SCENES))
    parser.add_argument("--plot", type=Path, help="a picture to write")
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print(f"| change | method | recovers in, s | error from 5 s on, dB | with no change, dB |\n{'|---' * 5}|")
    results = {name: measure(SCENES[name], args.corpus, args.runs, args.seed) for name in args.scenes}
    if args.plot:
        plot(results, args.plot)


if __name__ == "__main__":
    main()
