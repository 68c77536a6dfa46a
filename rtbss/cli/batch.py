"""Runs the jobs of `rtbss separate`, and shows how far they are."""

import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from rtbss.cli.terminal import complain, printable, say
from rtbss.errors import Error, Fault, UsageError
from rtbss.host.jobs import Job, Settings, run_job


def run_one(job: Job) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it finishes the files too
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(printable(job.paths[0].name), total=1)
        count = run_job(job, say, lambda share: bar.update(task, completed=share))
    say(f"Wrote {count} source(s) to {job.folder}.")


def subfolders(files: Sequence[Path]) -> list[str]:
    """A name for each file: its stem, numbered where another has that already, in any letter case."""
    names: dict[str, str] = {}
    for file in files:
        name = stem = file.stem.strip(". ") or "recording"
        number = 1
        while name.casefold() in names:
            number += 1
            name = f"{stem}-{number}"
        names[name.casefold()] = name
    return list(names.values())


def run_batch(files: Sequence[Path], output: Path, settings: Settings, *, live: bool) -> None:
    failures: dict[Path, Error] = {}
    for file, name in zip(files, subfolders(files), strict=True):
        try:
            run_one(Job((file,), output / name, settings, live))
        except Error as error:
            complain(error)
            failures[file] = error
    if failures:
        kind = UsageError if all(isinstance(error, UsageError) for error in failures.values()) else Fault
        raise kind(f"{len(failures)} of {len(files)} files failed: {', '.join(map(str, failures))}.")
