"""`room` on a long file with one thread and with all, and live on a slow machine.

python -m benchmarks.room_speed cores
python -m benchmarks.room_speed slow
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soundfile

import rtbss
from rtbss.demo import SAMPLERATE, demo_scene

_PERIOD_SECONDS, _SHARE = 0.04, 0.25


def cores(seconds: int) -> str:
    mixture, times = demo_scene(seconds).mixture, []
    rtbss.separate(mixture[: 2 * SAMPLERATE], SAMPLERATE, "room")  # compiles, which is not to be timed
    for threads in 1, os.cpu_count():
        os.environ["OMP_NUM_THREADS"] = str(threads)
        start = time.perf_counter()
        rtbss.separate(mixture, SAMPLERATE, "room")
        times.append(time.perf_counter() - start)
    return f"{seconds} s of sound took {times[0]:.1f} s, and {times[1]:.1f} s with {threads} threads."


def slow(seconds: int) -> str:
    """The process is held to one core, and stopped for three quarters of every 40 ms. Linux only."""
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(Path(folder, "in.wav"), demo_scene(seconds).mixture, SAMPLERATE)
        command = [sys.executable, "-m", "rtbss", "live", "--input", "in.wav", "--record", "out"]
        with (
            Path(folder, "said").open("w+") as said,
            subprocess.Popen(command, cwd=folder, stderr=said) as run,
        ):
            os.sched_setaffinity(run.pid, [min(os.sched_getaffinity(0))])
            try:
                while run.poll() is None:
                    for sent, share in (signal.SIGSTOP, 1 - _SHARE), (signal.SIGCONT, _SHARE):
                        run.send_signal(sent)
                        time.sleep(share * _PERIOD_SECONDS)
            finally:
                run.send_signal(signal.SIGCONT)
        gaps = json.loads(Path(folder, "out", "session.json").read_text())["gaps"]
        warnings = [line for line in Path(folder, "said").read_text().splitlines() if "Warning" in line]
    return "\n".join([f"Status {run.returncode}, with {len(gaps)} gap(s).", *warnings])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["cores", "slow"])
    parser.add_argument("--seconds", type=int, default=90)
    args = parser.parse_args()
    print((cores if args.what == "cores" else slow)(args.seconds))


if __name__ == "__main__":
    main()
