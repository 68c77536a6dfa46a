"""Measures the error of directions, for two synthetic voices at a small array in simulated rooms."""

import argparse

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve

import rtbss
from benchmarks.running import live
from rtbss.demo import SAMPLERATE, VOICES, voice
from rtbss.dsp.simulation import room_responses
from rtbss.host.analysis.doa import DoaTracker
from rtbss.host.config.arrays import load_array
from rtbss.io.blocks import Block

_ROOM, _CENTRE = np.array([5.6, 4.3, 2.7]), np.array([2.6, 2.1, 0.9])
_FRAMES = 8 * SAMPLERATE


def mixture_from(degrees: NDArray, positions: NDArray, rt60: float, rng: np.random.Generator) -> NDArray:
    """Talkers 1.5 m away and 0.4 m above the array, with hiss 35 dB down: (frames, microphones)."""
    total = rng.normal(0, 0.001, (_FRAMES, len(positions)))
    for angle, name in zip(np.radians(degrees), VOICES, strict=False):
        seat = _CENTRE + np.array([1.5 * np.cos(angle), 1.5 * np.sin(angle), 0.4])
        responses = room_responses(_ROOM, seat, _CENTRE + positions, rt60, SAMPLERATE)
        image = fftconvolve(voice(name, _FRAMES)[:, None], responses, axes=0)[:_FRAMES]
        total += 0.04 * image / image.std()
    return total.astype(np.float32)


def errors(degrees: NDArray, doa: DoaTracker, mixture: NDArray, outputs: NDArray) -> NDArray:
    """For each talker, in degrees. An unknown direction counts as 180."""
    for start in range(0, _FRAMES, 500):
        doa.write(Block(500, mixture[start : start + 500], outputs[start : start + 500]))
    doa.close()
    found = np.array(doa.degrees, float)
    pairings = [np.abs((order - degrees + 180) % 360 - 180) for order in (found, found[::-1])]
    return min(np.nan_to_num(pairings, nan=180), key=np.sum)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=4, help="for each reverberation time")
    scenes = parser.parse_args().scenes
    positions, rng = np.array(load_array("respeaker-usb-4").positions), np.random.default_rng(1)
    for rt60 in (0.3, 0.6):
        found: dict[bool, list[float]] = {False: [], True: []}
        for _ in range(scenes):
            degrees = rng.uniform(0, 360) + np.array([0, rng.uniform(45, 180)])
            mixture = mixture_from(degrees, positions, rt60, rng)
            for is_live, misses in found.items():
                outputs = (live if is_live else rtbss.separate)(mixture, SAMPLERATE, preset="room")
                doa = DoaTracker(positions, len(positions), SAMPLERATE, follows=is_live)
                misses.extend(errors(degrees, doa, mixture, outputs))
        for is_live, misses in found.items():
            path = "live" if is_live else "separate"
            print(f"RT60 {rt60} s, {path}: median {np.median(misses):.1f}, worst {max(misses):.1f} degrees")


if __name__ == "__main__":
    main()
