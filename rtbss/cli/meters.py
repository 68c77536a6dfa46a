"""Shows a running engine in the terminal, and ends it cleanly on Ctrl-C or SIGTERM."""

import math
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from rtbss.cli.terminal import say
from rtbss.host.analysis.doa import directions_line
from rtbss.host.engine.engine import Engine
from rtbss.host.engine.snapshot import Snapshot

_BAR_WIDTH, _FLOOR_DB = 30, -70
_LOG_SECONDS = 10
_INSISTING_SECONDS = 2  # sooner than this, a second signal is an echo of the first
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def ending_signals() -> Iterator[list[int]]:
    """A list that fills with the signals that ask the program to end, in place of their ending it.

    A later signal interrupts after all: finishing can hang, on a pipe that nobody reads.
    """
    received: list[int] = []
    first = math.inf

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal first
        received.append(number)
        first = min(first, time.monotonic())
        if time.monotonic() - first > _INSISTING_SECONDS:
            first = math.inf
            raise KeyboardInterrupt

    heeded = [
        n for n in _ENDING_SIGNALS if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN
    ]  # nohup
    before = {number: signal.signal(number, note) for number in heeded}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def watch(engine: Engine, should_end: Callable[[], bool]) -> None:
    """Start the engine and show it until it ends, or `should_end` says so. A log gets a line now and then."""
    engine.start()
    console, logged = Console(stderr=True), time.monotonic()
    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    with suppress(OSError):
        if sys.stderr.isatty():
            live.start()
    try:
        while not engine.wait(0.1) and not should_end():
            for notice in engine.notices():
                say(f"Warning: {notice}")
            if live.is_started:
                with suppress(OSError):
                    live.update(_meters(engine), refresh=True)
            elif time.monotonic() - logged > _LOG_SECONDS:
                logged = time.monotonic()
                say(status_line(engine.snapshot))
                if "directions" in engine.details:
                    say(directions_line(engine.details["directions"]))
    finally:
        with suppress(OSError):
            live.stop()


def status_line(snapshot: Snapshot) -> str:
    minutes, seconds = divmod(int(snapshot.seconds), 60)
    line = f"{minutes}:{seconds:02}  load {snapshot.load:.0%}  delay {1000 * snapshot.delay:.0f} ms"
    line += f"  gaps {snapshot.gaps}"
    return line + (f"  monitor dropouts {snapshot.dropouts}" if snapshot.dropouts else "")


def _meters(engine: Engine) -> Table:
    snapshot = engine.snapshot
    table = Table.grid(padding=(0, 1))
    for channel in engine.channels:
        state = snapshot.channel_states[channel].split(" ")[0]
        table.add_row(
            f"channel {channel + 1}", *_bar(snapshot.channels.peak[channel], "blue"), Text(state, "red")
        )
    for output, peak in enumerate(snapshot.outputs.peak):
        table.add_row(f"source {output + 1}", *_bar(peak, "green"), Text(_about(snapshot, output)))
    whole = Table.grid()
    whole.add_row(table)
    whole.add_row(
        Text(status_line(snapshot) + ("  recording" if engine.recording else "") + "  (Ctrl-C ends)")
    )
    return whole


def _bar(peak: float, colour: str) -> tuple[Text, str]:
    decibels = 20 * math.log10(max(peak, 1e-5))
    filled = min(max(round(_BAR_WIDTH * (1 - decibels / _FLOOR_DB)), 0), _BAR_WIDTH)
    bar = Text("#" * filled, "red" if peak >= 0.99 else colour) + Text("." * (_BAR_WIDTH - filled), "dim")
    return bar, f"{decibels:4.0f} dB"


def _about(snapshot: Snapshot, output: int) -> str:
    forms = {"convergence": "{:4.0%} settled", "direction": "at {:3.0f} degrees"}
    return "  ".join(
        forms[reading.name].format(reading.values[output])
        for reading in snapshot.readings.values()
        if reading.name in forms
        and reading.kind == "per-output"
        and output < len(reading.values)
        and not math.isnan(reading.values[output])
    )
