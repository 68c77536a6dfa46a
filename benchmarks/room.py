"""`room` beside its peers: python -m benchmarks.room CORPUS. Prints the tables of docs/room.md."""

import argparse
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import cycle
from pathlib import Path
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

import rtbss
from benchmarks import room_peers, speech
from benchmarks.running import live, timed
from benchmarks.scenes import SEATINGS, in_babble, measured_rooms, talkers
from benchmarks.scores import gain, matching

RATE, SECONDS, SETTLED = 16_000, 30, 10
PEER = "nara_wpe, then pyroomacoustics AuxIVA (whole file)"
SYSTEMS: dict[str, Callable[[NDArray], NDArray]] = {
    "the first microphone": lambda mixture: mixture[:, [0, 0]],
    "pyroomacoustics AuxIVA (whole file)": partial(room_peers.auxiva, sources=2),
    PEER: partial(room_peers.wpe_auxiva, sources=2),
    "**rtbss `room`, live**": partial(live, rate=RATE),
    "**rtbss `room`, whole file**": partial(rtbss.separate, samplerate=RATE),
}
POSTFILTER = {"room.postfilter": True}
IN_NOISE: dict[str, Callable[[NDArray], NDArray]] = {
    "the first microphone": lambda mixture: mixture[:, :1],
    "live": partial(live, rate=RATE, sources=1),
    "live, with the post-filter": partial(live, rate=RATE, sources=1, params=POSTFILTER),
    "whole file, with the post-filter": partial(
        rtbss.separate, samplerate=RATE, sources=1, params=POSTFILTER
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument(
        "--no-words", action="store_true", help="leave out the recogniser, which needs PyTorch"
    )
    parser.add_argument("--noise", action="store_true", help="one talker in babble, with no peer")
    args = parser.parse_args()
    rtbss.Stream(RATE, 2).close()  # compiles, which is not to be timed
    rows: dict[str, list[list[float]]] = defaultdict(list)
    late = slice(SETTLED * RATE, None)
    for number, (room, seats) in enumerate(zip(measured_rooms(args.corpus), cycle(SEATINGS))):
        options = {"seconds": SECONDS, "seed": args.seed + number}
        if args.noise:
            scene = in_babble(args.corpus, room, seats[0], **options)
        else:
            scene = talkers(args.corpus, room, seats, **options)
        dry = scene.clean[late]
        said = [] if args.no_words else speech.transcripts(dry)
        for name, system in (IN_NOISE if args.noise else SYSTEMS).items():
            outputs, seconds = timed(partial(system, scene.mixture))
            ordered = outputs[late][:, matching(dry, outputs[late])]
            stoi = fmean(map(speech.intelligibility, dry.T, ordered.T))
            errors = sum(map(speech.word_errors, said, speech.transcripts(ordered))) if said else np.nan
            rows[name].append(
                [gain(scene, outputs, SETTLED), stoi, errors, sum(map(len, said)) or 1, seconds]
            )
    means = {name: np.mean(row, axis=0) for name, row in rows.items()}
    columns = ["", "SDR gain, dB", "STOI", "word errors", "load"] + ["time against the best peer"] * (
        PEER in means
    )
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for name, (sdr, stoi, errors, words, seconds) in means.items():
        speed = f"{seconds / SECONDS:.3f}" + (f" | {seconds / means[PEER][-1]:.2f}" if PEER in means else "")
        print(f"| {name} | {sdr:.1f} | {stoi:.2f} | {errors / words:.0%} | {speed} |")


if __name__ == "__main__":
    main()
