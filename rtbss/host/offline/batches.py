"""Runs many jobs on a `concurrent.futures` executor. No job's failure stops the others."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

from rtbss.errors import Error, Fault, UsageError
from rtbss.events import Event
from rtbss.host.offline.fingerprints import earlier_work, origin_of
from rtbss.host.offline.jobs import Job, run_job
from rtbss.io.record.session import check_inputs_are_safe, check_mix

Workers = Callable[[], AbstractContextManager[Executor]]
"""Starts an executor, anew each time that one breaks."""


@dataclass(frozen=True)
class Outcome:
    sources: int = 0
    """How many were written. With none, and no error, the job was done already."""
    events: tuple[Event, ...] = ()
    error: Error | None = None


def resume_job(job: Job) -> Outcome:
    """[worker] Run the job, unless its folder has the finished result of the same input and settings."""
    events: list[Event] = []
    try:
        origin = origin_of(job)
        earlier, is_whole = earlier_work(job.folder)
        if earlier is not None and origin is not None and not job.options.overwrite:
            if earlier != origin:
                raise UsageError(
                    f"{job.folder} was made from another file or with other settings. "
                    "Choose another folder, or add --overwrite."
                )
            if is_whole:
                return Outcome()
            job = replace(job, options=replace(job.options, overwrite=True))
        return Outcome(run_job(job, events.append, lambda share: None, origin), tuple(events))
    except Error as error:
        return Outcome(0, tuple(events), error)


def check_batch(jobs: Sequence[Job]) -> None:
    """One job's folder may hold the input of another. Without leave, only unfinished work is replaced."""
    options = jobs[0].options
    folders = [job.folder for job in jobs if options.overwrite or _is_unfinished(job.folder)]
    inputs = [path for job in jobs for path in job.paths]
    check_inputs_are_safe(folders, inputs)
    for folder in folders if options.mix else ():
        check_mix(folder, overwrite=True, reading=inputs)


def _is_unfinished(folder: Path) -> bool:
    origin, is_whole = earlier_work(folder)
    return origin is not None and not is_whole


def run_jobs(
    jobs: Iterable[Job], workers: Workers, at_once: int
) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as it ends. At most `at_once` are with the executor at a time."""
    waiting = deque(jobs)
    while waiting:
        suspects = yield from _until_broken(waiting, workers, at_once)
        for job in suspects:  # a worker's death fails every job in its pool, so each gets a try alone
            if (yield from _until_broken(deque([job]), workers, 1)):
                died = (
                    f"The worker died on {job.paths[0]}. If memory ran out, close programs or lower --jobs."
                )
                yield job, Outcome(error=Fault(died))


def _until_broken(
    waiting: deque[Job], workers: Workers, at_once: int
) -> Generator[tuple[Job, Outcome], None, list[Job]]:
    """Take jobs from `waiting` until it is empty or the executor breaks. Returns those that were cut off."""
    running: dict[Future[Outcome], Job] = {}
    cut_off: list[Job] = []
    with workers() as executor:
        while running or (waiting and not cut_off):
            while waiting and not cut_off and len(running) < at_once:
                job = waiting.popleft()
                try:
                    running[executor.submit(resume_job, job.anywhere())] = job
                except BrokenExecutor:
                    cut_off.append(job)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job = running.pop(future)
                try:
                    outcome = future.result()
                except BrokenExecutor:
                    cut_off.append(job)
                    continue
                except CancelledError as error:
                    raise Fault(
                        "The cluster has gone, or cancelled the work. Run the same command again to go on."
                    ) from error
                except Exception as error:
                    outcome = Outcome(
                        error=Fault(f"The worker failed on {job.paths[0]}: {error!r}. Run it again.")
                    )
                yield job, outcome
    return cut_off
