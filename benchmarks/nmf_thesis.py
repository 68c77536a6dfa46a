"""Repeats tables 5.1, 6.3, 6.5 and 6.6 of Gao's thesis on the corpus. All figures are mean SDR in dB."""

import argparse
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import rtbss
from benchmarks.nmf_scenes import MUSIC_RATE, SPEECH_RATE, drawn, instruments, mixed
from benchmarks.scores import sdr

_SHAPES = {"notes": (2, MUSIC_RATE), "solos": (4, MUSIC_RATE), "speech": (4, SPEECH_RATE)}


class Mixtures:
    """The same draws for every setting that they are scored with."""

    def __init__(self, args: argparse.Namespace, folder: str, *patterns: str) -> None:
        seconds, self._rate = _SHAPES[folder]
        rng = np.random.default_rng([args.seed, *"".join(patterns).encode()])
        self._cleans: list[NDArray] = [
            drawn(args.corpus / folder, list(patterns), seconds, self._rate, rng) for _ in range(args.runs)
        ]

    def score(self, preset: str, **params: object) -> float:
        keyed = {f"{preset}.{name}": value for name, value in params.items()}
        outputs = (rtbss.separate(mixed(clean), self._rate, preset, params=keyed) for clean in self._cleans)
        return float(np.mean(list(map(sdr, self._cleans, outputs))))


def _table(columns: list[str]) -> list[list[float]]:
    print(" " * 20 + "".join(f"{column:>12}" for column in columns))
    return []


def _row(table: list[list[float]], label: str, values: list[float]) -> None:
    table.append(values)
    print(f"{label:20}" + "".join(f"{value:12.2f}" for value in values), flush=True)


def components(args: argparse.Namespace) -> list[list[float]]:
    """Chapter 5's four separators on a man and a woman, by components per source."""
    speech, table = (
        Mixtures(args, "speech", "*_m", "*_f"),
        _table(["EM MFCC", "MU MFCC", "EM GTCC", "MU GTCC"]),
    )
    kinds = [(update, analysis) for analysis in ("spectrogram", "cochleagram") for update in ("em", "mu")]
    for c in range(6, 11):
        _row(table, f"c={c}", [speech.score("isnmf", update=u, analysis=a, components=c) for u, a in kinds])
    return table


def continuity(args: argparse.Namespace) -> list[list[float]]:
    """Flute and violin notes, by the weights of the two continuity constraints."""
    weights = range(0, 21, 5)
    notes, table = Mixtures(args, "notes", "flute/*", "violin/*"), _table([f"mu={mu}" for mu in weights])
    for weight in weights:
        row = [
            notes.score("tri-isnmf", method="thesis", smooth_resonance=weight, smooth_activation=mu)
            for mu in weights
        ]
        _row(table, f"lambda={weight}", row)
    return table


def initialisation(args: argparse.Namespace) -> list[list[float]]:
    """The three initialisations. The corpus has no harp, so a saxophone stands in."""
    starts = ["pitch", "harmonic", "random"]
    table = _table(starts)
    pairs = [("piano", "cello"), ("piano", "violin"), ("cello", "violin"), ("sax", "piano")]
    for folder, one, other in [*(("solos", f"{a}*", f"{b}*") for a, b in pairs), ("speech", "*_m", "*_f")]:
        mixtures = Mixtures(args, folder, one, other)
        row = [mixtures.score("tri-isnmf", method="thesis", start=start) for start in starts]
        _row(table, f"{one.strip('*_')}+{other.strip('*_')}", row)
    return table


def note_pairs(args: argparse.Namespace) -> list[list[float]]:
    """Notes of every pair of instruments."""
    methods = ["thesis", "incremental"]
    table = _table(methods)
    for one, other in combinations(instruments(args.corpus), 2):
        notes = Mixtures(args, "notes", f"{one}/*", f"{other}/*")
        _row(table, f"{one}+{other}", [notes.score("tri-isnmf", method=method) for method in methods])
    return table


TABLES = {"5.1": components, "6.3": continuity, "6.5": initialisation, "6.6": note_pairs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--runs", type=int, default=10, help="mixtures per figure; the thesis has 100")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for number in args.tables:
        print(f"\nTable {number}. {TABLES[number].__doc__}")
        _row([], "mean", list(np.mean(TABLES[number](args), axis=0)))


if __name__ == "__main__":
    main()
