"""The live engine on a virtual array: python -m benchmarks.device delay|stops|endurance."""

import argparse
import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.footprint import RTBSS, eight_microphones, usage_of
from benchmarks.virtual_audio import SPEAKER_RATE, VirtualAudio

LIVE = [*RTBSS, "live", "--device", "pulse"]


def arrivals(audio: VirtualAudio, sink: str, seconds: int) -> list[float]:
    """When each click passes through the sink, by the clock of the promptest read near it."""
    formats = ["--raw", "--format=float32le", "--channels=1", f"--rate={SPEAKER_RATE}", "--latency-msec=2"]
    command = ["parec", "-d", f"{sink}.monitor", *formats]
    data, stamps = bytearray(), []
    with subprocess.Popen(command, env=audio.environment, stdout=subprocess.PIPE) as parec:
        assert parec.stdout is not None
        while len(data) < 4 * seconds * SPEAKER_RATE:
            data += os.read(parec.stdout.fileno(), 1 << 16)
            stamps.append((time.monotonic(), len(data) / 4 / SPEAKER_RATE))
        parec.terminate()
    loud = np.flatnonzero(np.abs(np.frombuffer(data, np.float32, len(data) // 4)) > 0.05) / SPEAKER_RATE
    clock, position = np.transpose(stamps)
    onsets = loud[np.diff(loud, prepend=-1) > 0.2]
    return [onset + (clock - position)[np.abs(position - onset) < 0.5].min() for onset in onsets]


@contextmanager
def monitoring(audio: VirtualAudio, preset: str, *options: str) -> Iterator[subprocess.Popen[str]]:
    frozen = ["--set", "room.freeze=true"] * (preset == "room")  # the filter runs, but keeps the clicks
    command = [*LIVE, "--monitor", "pulse", "--preset", preset, *frozen, *options]
    with subprocess.Popen(command, env=audio.environment, stderr=subprocess.PIPE, text=True) as run:
        try:
            assert run.stderr is not None
            run.stderr.readline()
            time.sleep(3)
            yield run
        finally:
            run.terminate()
            print(*(line for line in run.communicate()[1].splitlines()[-2:] if " gaps " in line))


def click_delay(audio: VirtualAudio) -> str:
    """From the array to the speakers, over 8 s."""
    clicks = np.zeros((8 * audio.samplerate, 4), np.float32)
    clicks[audio.samplerate // 2 :: audio.samplerate // 2] = 0.5
    with ThreadPoolExecutor(2) as pool:
        listeners = [pool.submit(arrivals, audio, sink, 9) for sink in ("array", "speakers")]
        audio.play(clicks)
        sent, heard = (np.array(listener.result()) for listener in listeners)
    delays = 1000 * (heard - sent[np.searchsorted(sent, heard) - 1])
    return f"{np.median(delays):.1f} ms, from {len(heard)} of {len(sent)} clicks"


def delay(preset: str, rate: int) -> None:
    with VirtualAudio(4, rate) as audio, monitoring(audio, preset):
        print(f"{preset}: {click_delay(audio)}")


def stops(rate: int) -> None:
    """The process is stopped for 100 ms every 5 s for a minute, and then for longer than its ring."""
    with (
        VirtualAudio(4, rate) as audio,
        tempfile.TemporaryDirectory() as folder,
        monitoring(audio, "room", "--record", folder) as run,
    ):
        print(f"at the start: {click_delay(audio)}")
        for pauses in ([0.1] * 12, [15]):
            for pause in pauses:
                run.send_signal(signal.SIGSTOP)
                time.sleep(pause)
                run.send_signal(signal.SIGCONT)
                time.sleep(5)
            gaps = json.loads((Path(folder) / "session.json").read_text())["gaps"]
            print(f"after {len(pauses)} stop(s) of {pauses[0]} s: {click_delay(audio)}; gaps {gaps}")


def endurance(seconds: int, channels: int, rate: int, sources: int) -> str:
    sound = eight_microphones(30, rate, sources)[:, :channels]
    with VirtualAudio(channels, rate) as audio, tempfile.TemporaryDirectory() as folder:
        audio.play(np.tile(sound, (seconds // 30 + 1, 1)))
        command = [*LIVE, "--sources", str(sources), "--record", folder, "--duration", str(seconds)]
        spent, memory = usage_of(subprocess.Popen(command, env=audio.environment, stderr=subprocess.DEVNULL))
        session = json.loads((Path(folder) / "session.json").read_text())
    length = session["frames"] / rate
    return f"{length:.0f} s, gaps {session['gaps']}, load {spent / seconds:.2f}, {memory:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["delay", "stops", "endurance"])
    for name, default in (("seconds", 600), ("channels", 8), ("rate", 48_000), ("sources", 3)):
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    if args.what == "delay":
        delay("thru", args.rate)
        delay("room", args.rate)
    elif args.what == "stops":
        stops(args.rate)
    else:
        print(endurance(args.seconds, args.channels, args.rate, args.sources))


if __name__ == "__main__":
    main()
