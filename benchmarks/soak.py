"""Long runs that are too slow for a test: python -m benchmarks.soak day|large-file."""

import argparse
import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import soxr

import rtbss
from benchmarks.scores import performance_index
from rtbss.demo import SAMPLERATE, VOICES, voice
from rtbss.io.record.wav import WavWriter

RATE = 8000


def day(preset: str, hours: int) -> None:
    """The same minute again and again. The first and last hours should come out alike."""
    clean = soxr.resample(
        np.column_stack([voice(name, 60 * SAMPLERATE) for name in VOICES[:2]]), SAMPLERATE, RATE
    )
    mixture = (clean @ [[1, 0.6], [0.5, 1]]).astype(np.float32)
    with rtbss.Stream(RATE, 2, preset) as stream:
        for hour in range(1, hours + 1):
            for _ in range(60):
                outputs = np.roll(stream.process(mixture), -stream.latency, axis=0)
            if hour in (1, hours):
                index = performance_index(clean, outputs)
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
                figures = f"level {outputs.std():.5f}, index {index:.1f} dB, peak memory {peak:.0f} MB"
                print(f"{preset}, hour {hour}: {figures}", flush=True)


def large_file() -> None:
    """Writes 4.5 GB of noise as the recorder does, and has three other programs read all of it."""
    block, count = np.random.default_rng(0).uniform(-0.5, 0.5, (1 << 20, 8)).astype(np.float32), 134
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input.wav"
        writer = WavWriter(path, 48_000, 8)
        for _ in range(count):
            writer.write(block)
        writer.close()
        whole = sum(
            np.array_equal(piece, block) for piece in soundfile.blocks(path, len(block), dtype="float32")
        )
        print(f"written {writer.frames} frames; soundfile read {whole * len(block)}")
        for command in (
            ["ffmpeg", "-v", "error", "-i", str(path), "-f", "f32le", "-"],
            ["sox", str(path), "-t", "f32", "-"],
        ):
            with subprocess.Popen(command, stdout=subprocess.PIPE) as reader:
                size = int(subprocess.check_output(["wc", "-c"], stdin=reader.stdout))
            print(f"{command[0]} read {size // 32}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["day", "large-file"])
    parser.add_argument("--preset", default="sos")
    parser.add_argument("--hours", type=int, default=24)
    args = parser.parse_args()
    day(args.preset, args.hours) if args.what == "day" else large_file()


if __name__ == "__main__":
    main()
