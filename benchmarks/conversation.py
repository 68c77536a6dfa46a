"""Measures `conversation`: python -m benchmarks.conversation speed|memory|words|device|recordings CORPUS."""

import argparse
import json
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray
from scipy.signal import correlate

import rtbss
from benchmarks.corpus import excerpts, read
from benchmarks.footprint import RTBSS, usage_of
from benchmarks.meetings import RATE, Meeting, meeting, ring, take_turns, tracks_of
from benchmarks.running import live, timed
from benchmarks.virtual_audio import VirtualAudio

PRESET = "conversation"


def simulated(
    corpus: Path, people: int, microphones: int, seconds: int, seed: int = 0, rt60: float = 0.45
) -> Meeting:
    voices = excerpts(corpus / "speech", people, seconds * RATE, RATE, np.random.default_rng(seed))
    return meeting(take_turns(voices, 4, 1), ring(microphones), rt60)


def speed(corpus: Path) -> None:
    """Processor time for each second of sound, with `room` on two sources as the peer."""
    for people, microphones, rate in ((3, 4, 16_000), (8, 4, 16_000), (3, 8, 48_000), (8, 8, 48_000)):
        audio = soxr.resample(simulated(corpus, people, microphones, 120).mixture, RATE, rate)
        jobs = {
            "live": partial(live, audio, rate, block=rate // 50),
            "file": partial(rtbss.separate, audio, rate),
        }
        live(audio[:rate], rate, preset=PRESET), live(audio[:rate], rate, preset="room")
        for name, job in jobs.items():
            ours, peer = (timed(partial(job, preset=preset))[1] / 120 for preset in (PRESET, "room"))
            print(
                f"{people} people, {microphones} at {rate} Hz, {name}: {ours:.3f}, {ours / peer:.2f} of room",
                flush=True,
            )


def memory(corpus: Path) -> None:
    """The peak of the real command, live from a file, on a short meeting and on one of two hours."""
    audio = simulated(corpus, 8, 4, 120).mixture
    for minutes in (10, 120):
        with tempfile.TemporaryDirectory() as folder:
            with soundfile.SoundFile(Path(folder, "in.w64"), "w", RATE, 4, "PCM_16") as file:
                for _ in range(minutes // 2):
                    file.write(audio)
            command = [*RTBSS, "separate", "in.w64", "-o", "out", "--live", "--preset", PRESET]
            _, peak = usage_of(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            tracks = len(list(Path(folder, "out").glob("source*")))
        print(f"{minutes} minutes: {peak:.0f} MB, {tracks} tracks for 8 people", flush=True)


def words(corpus: Path) -> None:
    """Word errors of whisper-base against its own transcript of each dry voice, in the second half minute."""
    from benchmarks.speech import transcripts, word_errors

    errors: dict[str, int] = {}
    spoken, late = 0, slice(30 * RATE, None)
    for seed, (people, rt60) in enumerate(((3, 0.3), (4, 0.45), (4, 0.6)), 50):
        scene = simulated(corpus, people, 4, 60, seed, rt60)
        voices, mixture = scene.voices[late], scene.mixture
        # The microphone is told when each person speaks, or it would be charged with everyone's words.
        heard = {"microphone, cut to each turn": mixture[late, :1] * (voices != 0)}
        for name, tracks in {
            "room, live": live(mixture, RATE, preset="room", sources=people),
            "conversation, live": live(mixture, RATE, preset=PRESET),
            "conversation, file": rtbss.separate(mixture, RATE, preset=PRESET),
        }.items():
            heard[name] = tracks_of(voices, tracks[late])[0]
        references = transcripts(voices)
        spoken += sum(map(len, references))
        for name, tracks in heard.items():
            errors[name] = errors.get(name, 0) + sum(map(word_errors, references, transcripts(tracks)))
    for name, count in errors.items():
        print(f"{name}: {100 * count / spoken:.1f}% of {spoken} words")


def device(corpus: Path) -> None:
    """A meeting of five through PortAudio, beside `Stream` on the same sound."""
    scene = simulated(corpus, 5, 4, 90)
    with VirtualAudio(4, RATE) as audio, tempfile.TemporaryDirectory() as folder:
        command = [
            *RTBSS,
            "live",
            "--device",
            "pulse",
            "--preset",
            PRESET,
            "--record",
            folder,
            "--duration",
            "97",
        ]
        command += ["--rate", str(RATE), "--channels", "1,2,3,4"]
        with subprocess.Popen(command, env=audio.environment, stderr=subprocess.PIPE) as run:
            assert run.stderr is not None
            run.stderr.readline()
            audio.play(np.pad(scene.mixture, ((RATE, 0), (0, 0))))
            run.communicate()
        gaps = json.loads(Path(folder, "session.json").read_text())["gaps"]
        tracks = np.column_stack([soundfile.read(path)[0] for path in sorted(Path(folder).glob("source*"))])
    start = int(correlate(tracks.sum(axis=1), scene.mixture[:, 0], "valid").argmax())
    for name, heard in (
        ("device", tracks[start:][: 90 * RATE]),
        ("Stream", live(scene.mixture, RATE, preset=PRESET)),
    ):
        print(f"{name}: {tracks_of(scene.voices, heard)[1].mean():.1f} dB, {heard.any(axis=0).sum()} tracks")
    print(f"gaps: {gaps}")


def recordings(corpus: Path) -> None:
    """How many tracks each real recording gets."""

    def count(tracks: NDArray) -> int:
        return int(tracks.any(axis=0).sum())

    for path in sorted([*corpus.glob("field/*/*"), *corpus.glob("recorded/*/mixture.flac")]):
        audio = read(path, rate := soundfile.info(path).samplerate)
        if audio.shape[1] > 1:
            found = count(live(audio, rate, preset=PRESET)), count(rtbss.separate(audio, rate, preset=PRESET))
            print(f"{path.relative_to(corpus)}: {found[0]} live, {found[1]} on the file")


def main() -> None:
    measures = {measure.__name__: measure for measure in (speed, memory, words, device, recordings)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=measures)
    parser.add_argument("corpus", type=Path)
    args = parser.parse_args()
    measures[args.what](args.corpus)


if __name__ == "__main__":
    main()
