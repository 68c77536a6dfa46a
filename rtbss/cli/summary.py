"""The table that ends a run."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

from rtbss.cli.terminal import say
from rtbss.dsp.crosstalk import grade
from rtbss.dsp.source_meter import TIMELINE_COLUMNS, SourceSummary


def say_summary(sources: Sequence[SourceSummary], seconds: float) -> None:
    if not sources:
        return
    ruler = f"0:00{_clock(seconds):>{TIMELINE_COLUMNS - 4}}"
    rows = [("source", "active", "level", "separation", ruler)]
    for number, source in enumerate(sources, 1):
        level = "silent" if source.level_db is None else f"{source.level_db:.0f} dB"
        separation = (
            "-" if source.separation is None else f"{grade(source.separation)} {source.separation:.2f}"
        )
        active = f"{source.active_seconds:.1f} s" if seconds < 60 else _clock(source.active_seconds)
        rows.append((str(number), active, level, separation, source.timeline))
    say("\n".join("{:>6}  {:>7}  {:>7}  {:<10}  {}".format(*row) for row in rows))


def say_summary_of(folder: Path) -> None:
    """Of the recording that was just written there."""
    with suppress(OSError, KeyError):  # a cluster's folder may show here only later
        session = json.loads((folder / "session.json").read_bytes())
        sources = [
            SourceSummary(*(one[key.name] for key in fields(SourceSummary))) for one in session["sources"]
        ]
        say_summary(sources, session["frames"] / session["samplerate"])


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
