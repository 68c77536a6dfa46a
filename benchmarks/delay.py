"""A click's real delay from input to output, beside the one shown: python -m benchmarks.delay jack|pulse.

It starts a private server. Run it on an idle machine: every late block raises the output's reserve.
"""

import argparse
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.device import click_delay
from benchmarks.footprint import RTBSS
from benchmarks.virtual_audio import VirtualAudio

RATE, PERIOD = 48_000, 128
_CLICK_SECONDS = 8


@contextmanager
def running(command: list[str], environment: Mapping[str, str]) -> Iterator[None]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.terminate()


@contextmanager
def live(device: str, environment: Mapping[str, str], args: argparse.Namespace) -> Iterator[None]:
    """The block is the last seconds of the run, so that the delay shown is that of the clicks."""
    frozen = ["--set", "room.freeze=true"] * (args.preset == "room" and not args.learn)
    command = [
        *RTBSS,
        "live",
        "--device",
        device,
        "--output-device",
        device,
        "--preset",
        args.preset,
        *frozen,
    ]
    with subprocess.Popen([*command, *args.flags], env=environment, stderr=subprocess.PIPE, text=True) as run:
        assert run.stderr is not None
        try:
            print(run.stderr.readline().strip())
            yield
        finally:
            run.terminate()
            print("shown:   ", *re.findall(r"load .*", run.communicate()[1])[-1:])


def on_jack(args: argparse.Namespace) -> None:
    """jack_rec records the click and our port side by side, so the delay is exact to the frame."""
    name = f"rtbss-delay-{os.getpid()}"
    environment = os.environ | {"JACK_DEFAULT_SERVER": name, "JACK_NO_START_SERVER": "1"}
    environment["JACK_NO_AUDIO_RESERVATION"] = "1"

    def jack(*command: str) -> None:
        subprocess.run(command, env=environment, check=True, capture_output=True)

    driver = ["-d", "dummy", "-r", str(RATE), "-p", str(PERIOD), "-C", "4", "-P", "4"]
    with running(["jackd", "-n", name, *driver], environment), tempfile.TemporaryDirectory() as folder:
        jack("jack_wait", "--wait", "--timeout", "20")
        metronome = ["jack_metro", "--bpm", "120", "--duration", "20", "--frequency", "2000"]
        with running(metronome, environment), live("system", environment, args):
            jack("jack_connect", "metro:120_bpm", "PortAudio:in_0")
            time.sleep(max(args.seconds - _CLICK_SECONDS, 2))
            path = Path(folder, "clicks.wav")
            jack("jack_rec", "-f", str(path), "-d", str(_CLICK_SECONDS), "metro:120_bpm", "PortAudio:out_0")
            sent, heard = (_onsets(signal) for signal in soundfile.read(path)[0].T)
            heard = heard[heard > sent[0]]
            delays = 1000 * (heard - sent[np.searchsorted(sent, heard) - 1]) / RATE
            print(
                f"measured: {np.median(delays):.1f} ms (at most {delays.max():.1f}), from {len(heard)} clicks"
            )


def _onsets(signal: np.ndarray) -> np.ndarray:
    loud = np.flatnonzero(np.abs(signal) > 0.2 * np.abs(signal).max())
    return loud[np.diff(loud, prepend=0) > RATE // 5]


def on_pulse(args: argparse.Namespace) -> None:
    with VirtualAudio(4, RATE) as audio, live("pulse", audio.environment, args):
        time.sleep(max(args.seconds - _CLICK_SECONDS, 2))
        print(f"measured: {click_delay(audio)}")


def stolen_seconds() -> float:
    """The time for which a hypervisor has kept this machine's cores waiting. No program can bridge that."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `rtbss live`.")
    parser.add_argument("server", choices=["jack", "pulse"])
    parser.add_argument("--preset", default="room")
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--learn", action="store_true", help="let room learn, which may cancel the clicks")
    args, flags = parser.parse_known_args()
    args.flags = flags
    before = stolen_seconds()
    (on_jack if args.server == "jack" else on_pulse)(args)
    print(f"stolen:   {stolen_seconds() - before:.2f} s, by the host of this machine if it is a virtual one")


if __name__ == "__main__":
    main()
