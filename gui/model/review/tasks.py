"""Work that takes long, and that the user can cancel: separating files, and exporting."""

import shutil
import threading
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rtbss.errors import Error, Fault
from rtbss.frontend import BackgroundJob, Job, is_known_array

from .export import Export, write_export
from .folder import is_close_miked, read_session, tables
from .notes import Notes, save_notes
from .take import Take


class Separation(BackgroundJob):
    def __init__(self, job: Job) -> None:
        """The job's folder must not exist yet."""
        super().__init__(job)
        self.job, self.began = job, time.monotonic()
        self.title = f"Separating {titled(job.paths)}"

    def abandon(self) -> None:
        self.cancel()
        shutil.rmtree(self.job.folder, ignore_errors=True)

    def note_inputs(self) -> Notes | None:
        """So that the review finds the raw sound. Gives the notes back if they cannot be written."""
        folder, paths, options = self.job.folder, self.job.paths, self.job.options
        reading = replace(options, late={}) if is_known_array(options) else options
        notes = Notes(inputs=list(paths), reading=reading)
        try:
            session = read_session(folder, [])
            is_each_a_source = not options.channels and len(tables(session, "sources")) == len(paths)
            if is_each_a_source and is_close_miked(session):
                notes.names = {source: path.stem for source, path in enumerate(paths)}
            save_notes(folder, session, notes)
        except Error:
            return notes
        return None


class Exporting:
    def __init__(self, take: Take, export: Export) -> None:
        self.folder, self.title = export.folder, f"Exporting {take.folder.name}"
        self.share, self.began = 0.0, time.monotonic()
        self.error: Error | None = None
        self.problems: list[str] = []
        """The damage that it met on the way."""
        self._is_abandoned = False
        self._thread = threading.Thread(target=self._run, args=(take, export), name="rtbss-export")
        self._people = take.people
        self._thread.start()

    def poll(self) -> bool:
        """True once it has ended."""
        return not self._thread.is_alive()

    def abandon(self) -> None:
        self._is_abandoned = True
        self.wait()

    def wait(self) -> None:
        self._thread.join()

    def _run(self, shown: Take, export: Export) -> None:
        try:  # with files of its own, since the user may open another recording meanwhile
            with (
                closing(Take(shown.folder)) as take,
                closing(write_export(take, self._people, export)) as steps,
            ):
                known = len(take.problems)
                for share in steps:
                    self.share = share
                    if self._is_abandoned:
                        return
                self.problems = take.problems[known:]
        except Error as error:
            self.error = error
        except Exception as error:
            self.error = Fault(f"The export failed: {error!r}. Report this.")


def titled(paths: tuple[Path, ...]) -> str:
    if paths[1:]:
        return f"{paths[0].name} and {len(paths) - 1} more"
    return paths[0].parent.name if paths[0].stem == "input" else paths[0].name
