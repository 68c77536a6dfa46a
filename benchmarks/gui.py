"""Frame rate, processor time and memory of the window, under its own Xvfb. Linux only.

python -m benchmarks.gui --seconds 600
python -m benchmarks.gui --people 8
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import soundfile
from PyQt6 import sip
from PyQt6.QtCore import QEvent, QEventLoop, QObject, QTimer
from rtbss.gui.app import application
from rtbss.gui.model.settings import Settings
from rtbss.gui.window import Window

from benchmarks.close_microphones import around_a_table, in_turns
from benchmarks.virtual_audio import VirtualAudio
from rtbss.demo import SAMPLERATE, VOICES, demo_scene, voice
from rtbss.frontend import DEMO, InputSpec, RunOptions
from rtbss.host.config.presets import load_preset


class PaintCounter(QObject):
    def __init__(self) -> None:
        super().__init__()
        self.count, self.longest_wait, self._last = 0, 0.0, time.monotonic()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Paint:
            before, self._last = self._last, time.monotonic()
            self.count, self.longest_wait = self.count + 1, max(self.longest_wait, self._last - before)
        return False


@contextmanager
def virtual_screen(size: str) -> Iterator[int | None]:
    """Gives the server's process id, if there is one."""
    if not shutil.which("Xvfb"):
        print("Xvfb is not installed, so the window is drawn in memory and sent to no screen.")
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        yield None
        return
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", f"{size}x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            os.environ.update(DISPLAY=f":{int(server.stdout.readline())}", QT_QPA_PLATFORM="xcb")
            yield server.pid
        finally:
            server.terminate()


@contextmanager
def virtual_array(seconds: float) -> Iterator[InputSpec]:
    """One that hears the demo's scene over and over, for at least that long."""
    with VirtualAudio(4, SAMPLERATE) as audio:
        os.environ.update(audio.variables)
        audio.play(np.tile(demo_scene(30).mixture, (int(seconds) // 30 + 3, 1)))
        yield InputSpec("device", "pulse")


def panel(folder: Path, people: int, seconds: float) -> InputSpec:
    """A file of at least that length, of people who take turns at a microphone each."""
    frames = 2 * people * SAMPLERATE
    voices = np.column_stack([voice(VOICES[k % len(VOICES)], frames) for k in range(people)])
    one_round = around_a_table(in_turns(voices, SAMPLERATE, 2), SAMPLERATE, 0.25)[0]
    with soundfile.SoundFile(path := folder / "panel.wav", "w", SAMPLERATE, people) as file:
        while file.frames < (seconds + 30) * SAMPLERATE:
            file.write(one_round)
    return InputSpec("file", str(path))


def let_run(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def clocks(server: int | None) -> np.ndarray:
    """Seconds: on the wall, of the window's thread, of this process, and of the X server."""
    ticks = Path(f"/proc/{server}/stat").read_text().rpartition(")")[2].split()[11:13] if server else []
    spent = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    return np.array([time.monotonic(), time.thread_time(), time.process_time(), spent])


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def measure(window: Window, server: int | None, seconds: int) -> None:
    counter = PaintCounter()
    window.tracks.sources[-1].scope.installEventFilter(counter)
    before, memory = clocks(server), []
    for _ in range(seconds):
        let_run(1)
        memory.append(resident_megabytes())
    wall, thread, process, screen = clocks(server) - before
    first, *_, last = (np.median(part) for part in np.array_split(memory, 4))
    print(f"frames a second   {counter.count / wall:.1f}")
    print(f"longest frame     {1000 * counter.longest_wait:.0f} ms")
    print(f"window's thread   {thread / wall:.2f} cores")
    print(f"X server          {screen / wall:.2f} cores")
    print(f"whole program     {process / wall:.2f} cores, separation included")
    print(f"memory            {first:.0f} MB in the first quarter, {last:.0f} MB in the last")
    print(f"gaps              {window.state.view.snapshot.gaps}")
    if (recording := window.state.recording) is not None:
        print(f"recorded          {recording.frames / window.state.samplerate:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600, help="how long to measure, at least 4")
    parser.add_argument("--warm-up", type=float, default=45, help="seconds for the histories to fill")
    parser.add_argument("--size", default="1920x1080")
    parser.add_argument("--sources", type=int, default=4)
    parser.add_argument("--preset", default="room")
    inputs = parser.add_mutually_exclusive_group()
    inputs.add_argument("--device", action="store_true", help="listen to a virtual array, not the demo")
    inputs.add_argument("--people", type=int, help="so many with a microphone each, through bleed")
    parser.add_argument("--record", action="store_true", help="record all the while")
    parser.add_argument("--screenshot", metavar="FILE", help="save the window at the end")
    options = parser.parse_args()
    with (
        virtual_screen(options.size) as server,
        tempfile.TemporaryDirectory() as folder,
        virtual_array(options.warm_up + options.seconds) if options.device else nullcontext(DEMO) as origin,
    ):
        app = application()
        size = [int(side) for side in options.size.split("x")]
        settings = Settings(Path(folder), size=size, recordings=folder)
        run = RunOptions(origin, preset=load_preset(options.preset), sources=options.sources)
        if options.people:
            file = panel(Path(folder), options.people, options.warm_up + options.seconds)
            run = RunOptions(file, preset=load_preset("bleed"))
        window = Window(settings, run)
        window.show()
        window.resize(*size)
        while not window.is_settled:
            let_run(0.1)
        try:
            if not window.state.running:
                raise SystemExit(window.banner.text.text())
            if options.record:
                window.recorder.record.click()
            let_run(options.warm_up)
            measure(window, server, max(options.seconds, 4))
            if options.screenshot:
                window.grab().save(options.screenshot)
        finally:
            window.close()
            sip.delete(app)  # while its screen still exists


if __name__ == "__main__":
    main()
