"""Runs the jobs of `rtbss separate`, and shows how far they are."""

import sys
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from rtbss.cli.summary import say_summary_of
from rtbss.cli.terminal import printable, say
from rtbss.errors import Error, Fault, UsageError
from rtbss.host.config.options import RunOptions
from rtbss.host.offline.batches import Workers, check_batch, run_jobs
from rtbss.host.offline.executors import cluster_workers, local_workers, usable_cores
from rtbss.host.offline.jobs import Job, run_job
from rtbss.host.signals import interrupt_on_request

_MAX_ON_CLUSTER = 1024


def run_one(job: Job) -> None:
    interrupt_on_request()  # so that it finishes the files too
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
        count = run_job(job, lambda event: say(str(event)), lambda share: bar.update(task, completed=share))
    say_summary_of(job.folder)
    say(f"Wrote {count} source(s){' and their mix' * job.options.mix} to {job.folder}.")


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


def run_batch(
    files: Sequence[Path],
    output: Path,
    options: RunOptions,
    *,
    live: bool,
    at_once: int | None,
    scheduler: str | None,
) -> None:
    interrupt_on_request()
    jobs = [
        Job((file,), output / name, options, live)
        for file, name in zip(files, subfolders(files), strict=True)
    ]
    check_batch(jobs)
    at_once = min(at_once or (usable_cores() if scheduler is None else _MAX_ON_CLUSTER), len(jobs))
    workers: Workers = partial(local_workers, at_once)
    if scheduler is not None:
        workers = partial(cluster_workers, scheduler, say)
    failures: list[tuple[Path, Error]] = []
    skipped = 0
    try:
        with closing(run_jobs(jobs, workers, at_once)) as outcomes:
            for number, (job, outcome) in enumerate(outcomes, 1):
                ending = f"Wrote {outcome.sources} source(s) to {job.folder}."
                if outcome.error is not None:
                    failures.append((job.paths[0], outcome.error))
                    ending = "Failed."
                elif not outcome.sources:
                    skipped += 1
                    ending = "Already done."
                say(f"[{number}/{len(jobs)}] {job.paths[0]}: {' '.join([*map(str, outcome.events), ending])}")
                if outcome.sources:
                    say_summary_of(job.folder)
    except KeyboardInterrupt:
        say("Interrupted. The same command, without --overwrite, goes on from here.")
        raise
    say(f"Separated {len(jobs) - skipped - len(failures)} file(s), and {skipped} were done already.")
    if failures:
        kind = UsageError if all(isinstance(error, UsageError) for _, error in failures) else Fault
        reasons = "".join(f"\n  {file}: {error}" for file, error in failures)
        raise kind(f"{len(failures)} of {len(files)} files failed:{reasons}")
