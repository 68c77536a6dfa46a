"""How quickly a long recording opens and seeks in the window, and in how much memory. Linux only.

python -m benchmarks.review --hours 2 --tracks 6
"""

import argparse
import os
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PyQt6 import sip
from rtbss.gui.app import application
from rtbss.gui.model.settings import Settings
from rtbss.gui.window import Window

from benchmarks.gui import let_run, virtual_screen
from benchmarks.virtual_audio import VirtualAudio
from rtbss.demo import SAMPLERATE, VOICES, voice
from rtbss.frontend import Block, RunOptions, Session
from rtbss.io.record.wav import WavWriter

_TURN_SECONDS, _SEEKS = 5, 30


def write_recording(folder: Path, hours: float, tracks: int, encoding: str) -> None:
    """Synthetic voices in turns. Only its first round goes through a `Session`, which would take long."""
    frames, turns = _TURN_SECONDS * SAMPLERATE, round(hours * 3600 / _TURN_SECONDS)
    speech = [0.3 * voice(name, frames).astype(np.float32)[:, None] for name in VOICES]
    session = Session(folder, SAMPLERATE, {"preset": "conversation"}, sources=tracks)
    session.write(Block(frames, None, np.zeros((frames, tracks), np.float32)))
    session.close()
    for track, name in enumerate([*(f"source-{k + 1}" for k in range(tracks)), "input"]):
        (path := folder / f"{name}.wav").unlink(missing_ok=True)
        file = WavWriter(path, SAMPLERATE, 1, encoding)
        for turn in range(turns):
            file.write(speech[turn % len(speech)] * (1 if track in (turn % tracks, tracks) else 0.01))
        file.close()
    lines = (
        f"{k * _TURN_SECONDS}\t{(k + 1) * _TURN_SECONDS}\tsource-{k % tracks + 1}\n" for k in range(turns)
    )
    (folder / "labels.txt").write_text("".join(lines))


def timed(act: Callable[[], object], is_done: Callable[[], bool], window: Window) -> np.ndarray:
    """Seconds on the wall and of the processor, until it is done and drawn."""
    before = np.array([time.monotonic(), time.process_time()])
    act()
    while not is_done():
        let_run(0.002)
    window.review.show_figures()
    window.repaint()
    return np.array([time.monotonic(), time.process_time()]) - before


def measure(window: Window, folder: Path) -> None:
    page = window.review
    opening = timed(lambda: window.workflow.review(folder), lambda: page.overview.is_sketched, window)
    print("open, drawn roughly   {:.2f} s ({:.2f} s of processor)".format(*opening))
    reading = opening + timed(lambda: None, lambda: page.overview.is_done, window)
    print("drawn exactly         {:.2f} s ({:.2f} s of processor)".format(*reading))
    page.span.zoom(60)
    timed(page.transport.play.click, lambda: not page.player.is_seeking, window)
    seeks = [
        timed(lambda: page.seek(place), lambda: not page.player.is_seeking, window)  # noqa: B023
        for place in np.random.default_rng(0).uniform(0, page.take.seconds - 60, _SEEKS)
    ]
    assert page.player.is_playing
    for name, summary in (("median", np.median), ("slowest", np.max)):
        print("seek, {:<16}{:.0f} ms ({:.0f} ms of processor)".format(name, *1000 * summary(seeks, axis=0)))
    print(f"most memory           {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=2)
    parser.add_argument("--tracks", type=int, default=6)
    parser.add_argument("--format", default="float", choices=("float", "16", "24"))
    options = parser.parse_args()
    with (
        virtual_screen("1920x1080"),
        tempfile.TemporaryDirectory() as root,
        VirtualAudio(2, SAMPLERATE) as audio,
    ):
        os.environ.update(audio.variables)
        write_recording(folder := Path(root, "long"), options.hours, options.tracks, options.format)
        app = application()
        window = Window(Settings(Path(root), size=[1920, 1080], recordings=root), RunOptions())
        window.show()
        window.resize(1920, 1080)
        while not window.is_settled:
            let_run(0.1)
        try:
            measure(window, folder)
        finally:
            window.close()
            sip.delete(app)  # while its screen still exists


if __name__ == "__main__":
    main()
