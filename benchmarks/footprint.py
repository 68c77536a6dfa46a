"""Start-up time, load, and how time and memory grow with a file's length: python -m benchmarks.footprint."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

import rtbss
from benchmarks.running import live, timed
from rtbss.demo import SAMPLERATE, demo_scene

RTBSS = [sys.executable, "-m", "rtbss"]


def eight_microphones(seconds: float, rate: int, talkers: int) -> NDArray[np.float32]:
    """The demo's four microphones, and four more that hear the same through other short filters."""
    four, rng = demo_scene(seconds, talkers).mixture, np.random.default_rng(0)
    more = sum(np.roll(four, lag, axis=0) @ rng.normal(0, 0.25, (4, 4)) for lag in (0, 3, 7, 40))
    audio = soxr.resample(np.hstack([four, more]), SAMPLERATE, rate)
    return (audio + 5e-4 * rng.standard_normal(audio.shape)).astype(np.float32)


def usage_of(process: subprocess.Popen[bytes]) -> tuple[float, float]:
    """Wait for it. Returns its processor seconds and its peak memory in MB."""
    peak = 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        # Linux's own figure at the end would count the memory of this, its parent.
        if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
            peak = int(found[1])
        time.sleep(0.2)
    _, status, usage = ended
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{process.args!r} ended with status {process.returncode}")
    return usage.ru_utime + usage.ru_stime, peak * 1024 / 1e6


def help_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([*RTBSS, "--help"], capture_output=True, check=True)
    return time.perf_counter() - began


def file_usage(half_minutes: int, rate: int) -> tuple[float, float]:
    audio = eight_microphones(30, rate, 2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.w64"
        with soundfile.SoundFile(path, "w", rate, 8, "PCM_16") as file:
            for _ in range(half_minutes):
                file.write(audio)
        command = [*RTBSS, "separate", str(path), "-o", f"{folder}/out"]
        return usage_of(subprocess.Popen(command, stderr=subprocess.DEVNULL))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, nargs="*", default=[6, 60], help="lengths of the files")
    parser.add_argument("--rate", type=int, default=16_000, help="of the files")
    args = parser.parse_args()
    print(f"rtbss --help: {np.median([help_seconds() for _ in range(5)]):.2f} s")
    for preset, audio, rate in (
        ("room", demo_scene(30).mixture, SAMPLERATE),
        ("sos", eight_microphones(30, 48_000, 3), 48_000),
    ):
        sources = audio.shape[1] if preset == "sos" else 2
        rtbss.Stream(rate, 2, preset).close()  # compiles, which is not to be timed
        _, seconds = timed(partial(live, audio, rate, preset=preset, sources=sources))
        print(f"{preset}, {audio.shape[1]} channels at {rate} Hz, {sources} sources: load {seconds / 30:.3f}")
    for minutes in args.minutes:
        seconds, memory = file_usage(2 * minutes, args.rate)
        print(f"{minutes} min of 8 channels at {args.rate} Hz: {seconds:.0f} s, {memory:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
