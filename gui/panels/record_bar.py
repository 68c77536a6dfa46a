"""Recording: the button, the time, the free space and the folder."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtWidgets import QCheckBox, QFileDialog

from ..model.commands import PAST_SECONDS, EngineCommands
from ..model.controller import Controller
from ..model.settings import Settings
from ..model.state import State
from ..widgets.basic import Card, button, described, label, row

_IDLE, _RECORDING = "● Record", "■ Recording"


class RecordBar(Card):
    def __init__(self, controller: Controller, settings: Settings, on_review: Callable[[Path], None]) -> None:
        super().__init__()
        self._controller, self._settings, self._on_review = controller, settings, on_review
        self.record = button(
            _RECORDING,
            "Record the input and each source, in a new folder (R).",
            self._toggle,
            name="Record",
            role="record",
            checkable=True,
        )
        self.record.setMinimumWidth(self.record.sizeHint().width() + 8)
        self.elapsed = label("0:00:00", "heading")
        self.past = described(
            QCheckBox(f"Include last {PAST_SECONDS} s"),
            "Include the past",
            f"Begin the recording with the {PAST_SECONDS} s before you press Record.",
        )
        self.past.setChecked(settings.past)
        self.past.toggled.connect(lambda checked: setattr(settings, "past", checked))
        self.free = label(role="faint")
        self.review = button(
            "Review", "Open the last recording. The live sound stops.", lambda _: self._review()
        )
        self.hold(row(self.record, self.elapsed, self.past, self.free, self.review, spacing=8), margin=6)

    def show_state(self, state: State) -> None:
        self.record.setChecked(state.recording is not None)
        self.record.setText(_IDLE if state.recording is None else _RECORDING)
        self.record.setEnabled(state.running)
        self.past.setEnabled(state.recording is None)
        self.review.setEnabled(state.recording is None and state.last_recording is not None)

    def show_progress(self, state: State) -> None:
        if state.recording is not None:
            minutes, seconds = divmod(state.recording.frames // state.samplerate, 60)
            self.elapsed.setText(f"{minutes // 60}:{minutes % 60:02}:{seconds:02}")
        if (free := self._controller.free_bytes) is not None:
            self.free.setText(f"{free / 1e9:.1f} GB free" if free >= 1e9 else f"{free / 1e6:.0f} MB free")

    def ask_for_folder(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "Keep recordings in", self._settings.recordings):
            self._settings.recordings = path
            self._controller.send(lambda commands: commands.record_into(Path(path)))

    def _review(self) -> None:
        if folder := self._controller.state.last_recording:
            self._on_review(folder)

    def _toggle(self, wanted: bool) -> None:
        past = self.past.isChecked()
        self._controller.send(
            (lambda commands: commands.record(past)) if wanted else EngineCommands.stop_recording
        )
