"""Transcribe each talker at a microphone array, an utterance at a time.

    pip install torch transformers
    python recognise.py

With --command, another program does the recognising, and PyTorch is not needed.
"""

import argparse
import shlex
import subprocess
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile
import soxr

import rtbss

RATE = 16_000  # what recognisers expect
STEP = RATE // 50
LEAD_STEPS, PAUSE_STEPS, LEAST_STEPS, MOST_STEPS = 10, 25, 15, 1000
BELOW_OTHERS_DB = 12  # what is this much quieter than another source is that source's leak

Recogniser = Callable[[np.ndarray], str]


def whisper(model: str) -> Recogniser:
    import torch
    from transformers import logging, pipeline

    torch.set_num_threads(1)  # more would take the cores that separation needs
    logging.set_verbosity_error()
    recogniser = pipeline("automatic-speech-recognition", model=model)

    def recognise(audio: np.ndarray) -> str:
        # Whisper can repeat itself without end, and nobody says more than this.
        limits = {"max_new_tokens": 10 + 8 * len(audio) // RATE, "num_beams": 1}
        return recogniser({"raw": audio, "sampling_rate": RATE}, generate_kwargs=limits)["text"]

    return recognise


def program(command: str) -> Recogniser:
    def recognise(audio: np.ndarray) -> str:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "utterance.wav")
            soundfile.write(path, audio.clip(-1, 1), RATE, "PCM_16")
            return subprocess.check_output([*shlex.split(command), path], text=True)

    return recognise


def steps(blocks: Iterable[np.ndarray], samplerate: int, sources: int) -> Iterator[np.ndarray]:
    """Blocks of any length and rate, cut to (STEP, sources) at RATE."""
    resampler = soxr.ResampleStream(samplerate, RATE, sources)
    rest = np.zeros((0, sources), np.float32)
    for block in blocks:
        rest = np.concatenate([rest, resampler.resample_chunk(block)])
        while len(rest) >= STEP:
            step, rest = rest[:STEP], rest[STEP:]
            yield step


class Talker:
    """Collects one source's sound from just before it speaks until it pauses."""

    def __init__(self) -> None:
        self.start = 0.0
        self._before: deque[np.ndarray] = deque(maxlen=LEAD_STEPS)
        self._steps: list[np.ndarray] = []
        self._spoken = self._paused = 0

    def hear(self, step: np.ndarray, is_speaking: bool, seconds: float) -> np.ndarray | None:
        """The utterance that this step ends, if any."""
        if not self._steps and not is_speaking:
            self._before.append(step)
            return None
        if not self._steps:
            self._steps, self.start = list(self._before), seconds
            self._before.clear()
        self._steps.append(step)
        self._spoken += is_speaking
        self._paused = 0 if is_speaking else self._paused + 1
        return self.finish() if self._paused >= PAUSE_STEPS or len(self._steps) >= MOST_STEPS else None

    def finish(self) -> np.ndarray | None:
        utterance = np.concatenate(self._steps) if self._spoken >= LEAST_STEPS else None
        self._steps, self._spoken = [], 0
        return utterance


def utterances(
    blocks: Iterable[np.ndarray], samplerate: int, sources: int, threshold: float
) -> Iterator[tuple[int, float, np.ndarray]]:
    """Each utterance as it ends: its source from 1, its start in seconds, and its sound at RATE."""
    talkers = [Talker() for _ in range(sources)]
    for count, step in enumerate(steps(blocks, samplerate, sources)):
        levels = 10 * np.log10(step.var(axis=0) + 1e-12)
        speaking = levels > max(threshold, levels.max() - BELOW_OTHERS_DB)
        for source, talker in enumerate(talkers):
            audio = talker.hear(step[:, source], bool(speaking[source]), count * STEP / RATE)
            if audio is not None:
                yield source + 1, talker.start, audio
    for source, talker in enumerate(talkers):
        if (audio := talker.finish()) is not None:
            yield source + 1, talker.start, audio


def main() -> None:
    parser = argparse.ArgumentParser(description="Transcribe each talker at a microphone array.")
    parser.add_argument("--device", help="part of the input's name")
    parser.add_argument("--sources", type=int, default=2)
    parser.add_argument("--duration", type=float, help="seconds; by default until Ctrl-C")
    parser.add_argument("--threshold", type=float, default=-45, help="dB above which a source is speaking")
    parser.add_argument("--model", default="openai/whisper-tiny", help="a Whisper model, by name or folder")
    parser.add_argument("--command", help="a program that takes a WAV file and prints its words")
    options = parser.parse_args()
    recognise = program(options.command) if options.command else whisper(options.model)
    with rtbss.listen(options.device, sources=options.sources, duration=options.duration) as live:
        print("Listening.", flush=True)
        for source, start, audio in utterances(live, live.samplerate, live.outputs, options.threshold):
            print(f"{start:6.1f} s  source {source}: {' '.join(recognise(audio).split())}", flush=True)


if __name__ == "__main__":
    try:
        with suppress(KeyboardInterrupt):
            main()
    except rtbss.Error as error:
        raise SystemExit(str(error)) from None
