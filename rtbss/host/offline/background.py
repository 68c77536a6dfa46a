"""One job in a process of its own, so that a front end stays quick and can cancel it at any moment."""

import multiprocessing
from multiprocessing.connection import Connection

from rtbss.errors import Error, Fault, show_traceback
from rtbss.events import Event
from rtbss.host.offline.executors import _tie_to_parent
from rtbss.host.offline.jobs import Job, run_job

_PROGRESS_STEP = 0.005


class BackgroundJob:
    def __init__(self, job: Job) -> None:
        self.events: list[Event] = []
        self.share = 0.0
        self.error: Error | None = None
        self._has_ended = False
        context = multiprocessing.get_context("spawn")
        self._news, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_work, args=(job.anywhere(), sender), daemon=True)
        with sender:
            self._process.start()

    def poll(self) -> bool:
        """Take in its news, without waiting. True once it has ended."""
        try:
            while not self._has_ended and self._news.poll():
                news = self._news.recv()
                if isinstance(news, Event):
                    self.events.append(news)
                elif isinstance(news, float):
                    self.share = news
                else:
                    self.error = news
                    self.cancel()
        except (EOFError, OSError):
            self.error = Fault("The separation was ended from outside. Memory may have run out. Try again.")
            self.cancel()
        return self._has_ended

    def cancel(self) -> None:
        """Nothing is written once this returns. A folder is valid at every moment."""
        if not self._has_ended:
            self._has_ended = True
            self._process.kill()
            self._process.join()
            self._news.close()


def _work(job: Job, sender: Connection) -> None:
    _tie_to_parent()
    told = 0.0

    def progress(share: float) -> None:
        nonlocal told
        if share >= told + _PROGRESS_STEP:
            sender.send(told := float(share))

    try:
        run_job(job, sender.send, progress)
    except Error as error:
        sender.send(Fault(str(error)))
    except Exception as error:
        show_traceback(error)
        sender.send(Fault(f"The separation failed: {error!r}. Report this."))
    else:
        sender.send(None)
