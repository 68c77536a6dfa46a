"""Shows a running engine in the terminal, and ends it cleanly on Ctrl-C or SIGTERM."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from rtbss.cli.terminal import say
from rtbss.dsp.crosstalk import grade
from rtbss.host.analysis.doa import directions_line
from rtbss.host.builder import reselect_preset
from rtbss.host.config.options import RunOptions
from rtbss.host.engine.engine import Engine
from rtbss.host.engine.snapshot import Snapshot

_BAR_WIDTH, _FLOOR_DB = 30, -70
_LOG_SECONDS = 10


def watch(engine: Engine, options: RunOptions, signals: list[int]) -> None:
    """Start the engine and show it until it ends, or a signal comes. A log gets a line now and then."""
    engine.start()
    console, logged = Console(stderr=True), time.monotonic()
    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    with suppress(OSError):
        if sys.stderr.isatty():
            live.start()
    try:
        while not engine.wait(0.1) and not signals:
            reselect_preset(engine, options)
            for event in engine.events.take():
                say(str(event))
            if live.is_started:
                with suppress(OSError):
                    live.update(_meters(engine, console.height), refresh=True)
            elif time.monotonic() - logged > _LOG_SECONDS:
                logged = time.monotonic()
                say_status(engine)
    finally:
        with suppress(OSError):
            live.stop()


def say_status(engine: Engine) -> None:
    say(status_line(engine.snapshot))
    if "directions" in engine.details:
        say(directions_line(engine.details["directions"][: engine.snapshot.sources]))


def status_line(snapshot: Snapshot) -> str:
    minutes, seconds = divmod(int(snapshot.seconds), 60)
    line = f"{minutes}:{seconds:02}  load {snapshot.load:.0%}  delay {1000 * snapshot.delay:.0f} ms"
    line += f"  gaps {snapshot.gaps}"
    return line + (f"  monitor dropouts {snapshot.dropouts}" if snapshot.dropouts else "")


def _meters(engine: Engine, lines: int = 24) -> Table:
    """Where the terminal has too few `lines` for all, the channels share one."""
    snapshot, table = engine.snapshot, Table.grid(padding=(0, 1))
    faults = {channel: snapshot.channel_states[channel].fault for channel in engine.channels}
    if len(faults) + snapshot.sources + 3 <= lines:
        for channel, fault in faults.items():
            table.add_row(
                f"channel {channel + 1}", *_bar(snapshot.channels.peak[channel], "blue"), Text(fault, "red")
            )
    else:
        named = ", ".join(f"{channel + 1} {fault}" for channel, fault in faults.items() if fault)
        table.add_row(
            "channels", *_bar(snapshot.channels.peak[engine.channels].max(), "blue"), Text(named, "red")
        )
    for output, peak in enumerate(snapshot.outputs.peak[: snapshot.sources]):
        table.add_row(f"source {output + 1}", *_bar(peak, "green"), Text(_about(snapshot, output)))
    if spare := len(snapshot.outputs.peak) - snapshot.sources:
        table.add_row("", Text(f"room for {spare} more", "dim"))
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
    forms: dict[str, Callable[[float], str]] = {
        "separation": lambda value: f"{grade(value)} separation",
        "direction": "at {:3.0f} degrees".format,
    }
    return "  ".join(
        forms[reading.name](reading.values[output])
        for reading in snapshot.readings.values()
        if reading.name in forms
        and reading.kind == "per-output"
        and output < len(reading.values)
        and not math.isnan(reading.values[output])
    )
