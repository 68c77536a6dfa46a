"""Whether the blind indicator ranks good results above bad ones, what is warned of, and what it costs.

python -m benchmarks.verdict CORPUS [--seed N] [--rooms N]
"""

import argparse
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.stats import spearmanr

import rtbss
from benchmarks.close_microphones import around_a_table, in_turns
from benchmarks.corpus import excerpts
from benchmarks.scenes import FOUR_OF_EIGHT, SEATINGS, image, measured_rooms, mixed, talkers
from rtbss.dsp.guard import OutputGuard
from rtbss.dsp.sdr import pairwise_sdr
from rtbss.dsp.source_meter import SourceMeter
from rtbss.events import EventQueue
from rtbss.host.analysis.doubts import Task
from rtbss.host.analysis.verdict import Verdict
from rtbss.io.blocks import Block
from rtbss.io.record.session import SYNC_SECONDS

RATE, SECONDS = 16_000, 20


@dataclass(frozen=True)
class Run:
    name: str
    should_work: bool
    preset: str
    mixture: NDArray
    clean: NDArray
    is_live: bool


def runs(corpus: Path, room: str, index: int, seed: int) -> Iterator[Run]:
    """Four runs that suit their preset and five that do not. Every other room is run live."""
    rng, seats, is_live = np.random.default_rng(seed), SEATINGS[index % len(SEATINGS)], bool(index % 2)
    voices = excerpts(corpus / "speech", 3, SECONDS * RATE, RATE, rng)
    turns = in_turns(voices, RATE)
    two, one = (talkers(corpus, room, seats[:count], seconds=SECONDS, seed=seed) for count in (2, 1))
    responses = [corpus / "rooms" / room / f"{seat}.flac" for seat in ("near_A", "far_B")]
    pair = in_turns(voices[:, :2], RATE)
    images = [image(dry, path, FOUR_OF_EIGHT, RATE) for dry, path in zip(pair.T, responses, strict=True)]
    for name, should_work, preset, mixture, clean in (
        ("two at once", True, "room", two.mixture, two.clean),
        ("two in turns", True, "conversation", mixed(pair, images, RATE, rng).mixture, pair),
        ("close microphones", True, "bleed", *around_a_table(turns, RATE, seed=seed)),
        ("desk mix", True, "sos", 0.02 * voices[:, :2] @ rng.standard_normal((2, 2)), voices[:, :2]),
        ("two in a room", False, "sos", two.mixture, two.clean),
        ("two in a room", False, "esprit", two.mixture[:, :2], two.clean),
        ("one voice", False, "room", one.mixture, one.clean),
        ("one voice", False, "crowd", one.mixture[:, :2], one.clean),
        ("one voice", False, "tri-isnmf", one.mixture[:, :1], one.clean),
    ):
        yield Run(name, should_work, preset, mixture, clean, is_live)


def outputs_of(run: Run) -> NDArray[np.float32]:
    if not run.is_live:
        return rtbss.separate(run.mixture, RATE, run.preset)
    with rtbss.Stream(RATE, run.mixture.shape[1], run.preset) as stream:
        padded = np.pad(run.mixture, ((0, stream.latency), (0, 0)))
        blocks = [stream.process(block) for block in np.array_split(padded, SECONDS)]
        return np.concatenate(blocks)[stream.latency :]


def worst_separation(outputs: NDArray[np.float32]) -> float:
    """NaN where there is nothing to compare, as when all outputs but one are empty."""
    meter = SourceMeter(RATE)
    meter.push(outputs)
    meter.close()
    return min((one.separation for one in meter.summaries() if one.separation is not None), default=np.nan)


def cost(rate: int, channels: int, sources: int, seconds: int = 60) -> float:
    """In cores: the guard on blocks of 4 ms, and the verdict and a recording's meter on those of 33 ms."""
    audio = np.random.default_rng(0).standard_normal((rate, channels), np.float32)
    task = Task("command", {"room"}, True, False, False, False)
    verdict = Verdict(rate, channels, lambda: task, EventQueue(), is_live=True)
    guard, meter = OutputGuard(sources, rate, rate), SourceMeter(rate)
    small, large = ([(a, a[:, :sources].copy()) for a in np.array_split(audio, n)] for n in (250, 30))
    began = time.process_time()
    for second in range(seconds):
        for inputs, outputs in small:
            guard.process(inputs, outputs)
        for inputs, outputs in large:
            verdict.write(Block(len(inputs), inputs, outputs))
            meter.push(outputs)
        if second % SYNC_SECONDS == 0:
            meter.summaries()
    return (time.process_time() - began) / seconds


def compare(corpus: Path, rooms: int, seed: int) -> None:
    said, rows = BufferingHandler(1000), []
    said.setLevel(logging.WARNING)
    logging.getLogger("rtbss").addHandler(said)
    for index, room in enumerate(measured_rooms(corpus)[:rooms]):
        for run in runs(corpus, room, index, 100 * seed + index):
            said.flush()
            outputs = outputs_of(run)
            sdr = pairwise_sdr(run.clean, outputs[:, outputs.any(axis=0)]).max(axis=0).min()
            events = [vars(record)["event"] for record in said.buffer]
            rows.append((run.should_work, worst_separation(outputs), sdr, bool(events)))
            print(
                f"{run.preset:13}{run.name:19}{'live' if run.is_live else 'file'}  SDR {sdr:5.1f} dB  "
                f"separation {rows[-1][1]:4.2f}  {' '.join(event.name or event.kind for event in events)}",
                flush=True,
            )
    is_good, values, sdrs, warned = np.array(rows).T
    good, bad = (values[(is_good == kind) & ~np.isnan(values)] for kind in (1, 0))
    print(
        f"Good runs read {good.min():.2f} to {good.max():.2f}, bad ones {bad.min():.2f} to {bad.max():.2f}."
    )
    print(f"Good is above bad in {(good[:, None] > bad).sum()} of {good.size * bad.size} pairs.")
    print(f"Rank correlation with SDR: {spearmanr(values, sdrs, nan_policy='omit')[0]:.2f}.")
    for name, kind in (("good", 1), ("bad", 0)):
        print(f"Warned: {warned[is_good == kind].sum():.0f} of {(is_good == kind).sum()} {name} runs.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rooms", type=int, default=4, help="0 measures only the cost")
    args = parser.parse_args()
    if args.rooms:
        compare(args.corpus, args.rooms, args.seed)
    for rate, channels, sources in ((16_000, 4, 2), (48_000, 4, 2), (16_000, 7, 8), (48_000, 8, 8)):
        print(f"{rate} Hz, {channels} channels, {sources} outputs: {cost(rate, channels, sources):.4f} cores")


if __name__ == "__main__":
    main()
