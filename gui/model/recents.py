"""The recordings that the home page offers."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path

from .review.folder import read_session, tables
from .settings import Settings
from .wording import clock

MAX_RECENT = 6


def remember(settings: Settings, folder: Path) -> None:
    name = str(folder.absolute())
    settings.recent = [name, *(each for each in settings.recent if each != name)][:MAX_RECENT]


def recent_recordings(settings: Settings) -> list[tuple[Path, str]]:
    """Each with a line about it. The folder of recordings is searched too, for one that a crash ended."""
    folders, times = list(map(Path, settings.recent)), {}
    with suppress(OSError):
        folders += Path(settings.recordings).absolute().iterdir()
    for folder in folders:
        with suppress(OSError):
            times[folder] = max((folder / "session.json").stat().st_mtime, 0)
    newest = sorted(times, key=lambda folder: -times[folder])
    opened = [folder for folder in map(Path, settings.recent[: MAX_RECENT // 2]) if folder in times]
    shown = list(dict.fromkeys([*opened, *newest]))[:MAX_RECENT]
    return [(folder, _about(folder, times[folder])) for folder in sorted(shown, key=newest.index)]


def _about(folder: Path, time: float) -> str:
    parts = [f"{datetime.fromtimestamp(time):%d %b %H:%M}"]
    with suppress(Exception):  # opening it will say what is wrong
        session = read_session(folder, [])
        count = len(tables(session, "sources"))
        parts += [clock(session["frames"] / session["samplerate"]), f"{count} track{'s' * (count != 1)}"]
        parts += ["unfinished"] * (not session["complete"])
    return " · ".join(parts)
