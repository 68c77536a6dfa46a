"""From files to a review, and from a review to another separation or an export."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication, QFileDialog, QMessageBox

from rtbss.errors import Error, UsageError
from rtbss.frontend import MAX_SOURCES, Job, RunOptions, is_recorded_name, load_preset, unused_folder

from ..model.recents import remember
from ..model.remedies import usable_remedy
from ..model.review import notes
from ..model.review.export import Export, file_name
from ..model.review.folder import source_count
from ..model.review.take import Take
from ..model.review.tasks import Exporting, Separation
from ..model.state import Message, Offer
from ..widgets.basic import button
from ..widgets.forms import SOUND_FILTER
from .dialogs import ExportDialog, SeparateDialog
from .task_bar import TaskBar

if TYPE_CHECKING:
    from ..window import Window

_BUSY = "Another task is under way. Wait for it, or press its Cancel."
_ALL_TRACKS = {"tracks": "all", "channels": None, "preset": None, "sources": None}


class Workflow:
    def __init__(self, window: "Window") -> None:
        self.task: Separation | Exporting | None = None
        self.bar = TaskBar(self.cancel)
        self._window, self._post = window, window.banner.post
        self._unsaved: dict[Path, notes.Notes | None] = {}

    def open(self, paths: Sequence[Path], options: RunOptions | None = None) -> None:
        """A recording, or a file of one, is reviewed. Anything else is separated."""
        paths = [path.absolute() for path in paths]
        try:
            folders = {_recording_of(path) for path in paths}
        except OSError as error:
            return self._post(Message(f"Cannot open {error.filename}: {error.strerror}.", is_fault=True))
        if len(folders) == 1 and (folder := folders.pop()):
            self.review(folder)
        elif any(path.is_dir() for path in paths):
            self._post(Message("Open one recording's folder, or else sound files.", is_fault=True))
        else:
            self._offer_job(paths, options or RunOptions(preset=self._window.home.picked_situation))

    def ask_for_files(self) -> None:
        title = "Separate a file, or one file for each microphone"
        if paths := QFileDialog.getOpenFileNames(self._window, title, "", SOUND_FILTER)[0]:
            self.open(list(map(Path, paths)))

    def ask_for_recording(self) -> None:
        if path := QFileDialog.getExistingDirectory(
            self._window, "Open a recording", self._window.settings.recordings
        ):
            self.review(Path(path))

    def review(self, folder: Path) -> None:
        if self._window.refuses_to_leave():
            return
        try:
            take = Take(folder.absolute(), self._unsaved.get(folder.absolute()))
        except Error as error:
            return self._post(Message(str(error), is_fault=True))
        remember(self._window.settings, take.folder)
        self._window.show_review(take)
        for mark in take.marks:
            if mark.kind == "diagnosis":
                remedy = usable_remedy(mark.remedy, mark.text, self._window.state.presets)
                self._post(Message(mark.text, offer=Offer("Separate again…", "again", remedy)))
            elif "--tracks all" in mark.text and take.inputs:
                self._post(Message(mark.text, offer=Offer("Use all tracks…", "again", _ALL_TRACKS)))

    def again(self, remedy: Mapping[str, Any] | None = None) -> None:
        """The new result goes beside the old one."""
        if (take := self._window.review.take) is None:
            return
        if not (paths := take.inputs):
            text = (
                "The raw sound of this recording was not found. Drop its file on the window to separate it."
            )
            return self._post(Message(text, is_fault=True))
        changes = dict(remedy or {})
        preset = changes.pop("preset", str(take.session.get("preset")))
        is_known = preset in self._window.state.presets
        options = replace(
            take.notes.reading,
            sources=None if is_known and load_preset(preset).sources else min(len(take.readers), MAX_SOURCES),
            preset=preset if is_known else None,
            channels=take.picked or None,
        )
        self._offer_job(paths, replace(options, **changes), take.folder)

    def ask_to_export(self) -> None:
        window = self._window
        if (take := window.review.take) is None:
            return

        def start(export: Export) -> None:
            self._refuse_if_busy()
            self.task = Exporting(take, export)

        for each in window.review.rows:
            each.name.clearFocus()  # keeps a name that is being typed
        ExportDialog(window, take, window.review.gains(), window.state.options.encoding, start).open()

    def cancel(self) -> None:
        self.tend()  # what has just finished is kept
        if (task := self.task) is not None:
            self.task = None
            task.abandon()
            self.bar.hide()
            self._post(Message(f"{task.title} is cancelled. Nothing else has changed."))

    def lets_close(self) -> bool:
        """A slip of the hand must not cost an hour's work, so the user is asked first."""
        self.tend()
        if not isinstance(self.task, Separation):
            return True
        text = f"{self.task.title} is not finished. If you quit now, it is cancelled."
        box = QMessageBox(QMessageBox.Icon.Question, "Quit?", text, parent=self._window)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.addButton(stay := button("Keep working", "", lambda _: None), QMessageBox.ButtonRole.RejectRole)
        box.addButton(button("Quit", "", lambda _: self._window.close()), QMessageBox.ButtonRole.AcceptRole)
        box.setDefaultButton(stay)
        box.finished.connect(box.deleteLater)
        box.open()
        return False

    def close(self) -> None:
        """An export takes seconds and is finished. A separation can take an hour."""
        if isinstance(self.task, Exporting):
            self.task.wait()
        self.cancel()

    def tend(self) -> None:
        if (task := self.task) is None:
            return
        if not task.poll():
            return self.bar.show_task(task.title, task.share, time.monotonic() - task.began)
        self.task = None
        self.bar.hide()
        if isinstance(task, Separation):
            self._separated(task)
        elif task.error is not None:
            self._post(Message(str(task.error), is_fault=True))
        else:
            text = " ".join([f"Exported to {task.folder}.", *task.problems])
            self._post(Message(text, bool(task.problems), Offer("Show folder", "folder", task.folder)))

    def _offer_job(self, paths: Sequence[Path], options: RunOptions, earlier: Path | None = None) -> None:
        window = self._window
        if self.task is not None:
            return self._post(Message(_BUSY))
        if earlier is None and self._window.state.recording is not None:
            return self._post(Message("A recording is under way. Stop recording first."))
        folder = unused_folder(
            earlier or Path(window.settings.recordings).absolute() / file_name(paths[0].stem)
        )
        encoding = window.state.options.encoding
        job = Job(tuple(paths), folder, replace(options, caller="window", encoding=encoding))
        SeparateDialog(window, job, window.state, self._separate, is_again=earlier is not None).open()

    def _separate(self, job: Job) -> None:
        self._refuse_if_busy()
        self.task = Separation(job)
        self.tend()

    def _refuse_if_busy(self) -> None:
        if self.task is not None:
            raise UsageError(_BUSY)

    def _separated(self, task: Separation) -> None:
        folder, window = task.job.folder, self._window
        if has_tracks := source_count(folder) > 0:
            self._unsaved[folder] = task.note_inputs()
        offer = Offer("Review", "review", folder)
        if task.error is not None:
            with suppress(OSError):
                folder.rmdir()  # only if it is empty
            retry = Offer("Change the settings…", "retry", task.job)
            self._post(Message(str(task.error), is_fault=True, offer=offer if has_tracks else retry))
        elif (
            window.pages.currentWidget() is window.live
            or window.review.is_in_use
            or QApplication.activeModalWidget()
        ):
            remember(window.settings, folder)
            self._post(Message(f"{task.title} is done. The tracks are in {folder}.", offer=offer))
        else:
            self.review(folder)
            if news := " ".join(event.text for event in task.events if event.kind == "info"):
                self._post(Message(news))

    def retry(self, job: Job) -> None:
        SeparateDialog(self._window, job, self._window.state, self._separate).open()


def _recording_of(path: Path) -> Path | None:
    """A track is not separated again: that would only split one voice in two."""
    if path.is_dir():
        return path
    path.stat()
    is_own = is_recorded_name(path.name) or path.name == notes.FILE
    return path.parent if is_own and (path.parent / "session.json").exists() else None
