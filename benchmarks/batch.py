"""Times `rtbss separate` on a batch of synthetic speech, with one worker and with two, start-up included."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soundfile

from rtbss.demo import SAMPLERATE, demo_scene


def seconds_for(files: list[Path], output: Path, preset: str, jobs: int) -> float:
    command = [sys.executable, "-m", "rtbss", "separate", *map(str, files), "-o", str(output)]
    began = time.perf_counter()
    subprocess.run([*command, "--preset", preset, "--jobs", str(jobs)], check=True, stderr=subprocess.DEVNULL)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=24)
    parser.add_argument("--seconds", type=float, default=30, help="the length of each file")
    parser.add_argument("--preset", default="room")
    options = parser.parse_args()
    mixture = demo_scene(options.seconds).mixture
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [folder / f"{number}.wav" for number in range(options.files)]
        for file in files:
            soundfile.write(file, mixture, SAMPLERATE)
        seconds_for(files[:1], folder / "compiling", options.preset, 1)
        one, two = (seconds_for(files, folder / f"jobs-{jobs}", options.preset, jobs) for jobs in (1, 2))
    print(f"{options.files} files of {options.seconds:g} s: one worker {one:.1f} s, two {two:.1f} s")
    print(f"Two workers are {one / two:.2f} times as fast.")


if __name__ == "__main__":
    main()
