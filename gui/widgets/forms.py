"""What the dialogs share: a form with two buttons, and its kinds of field."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from PyQt6.QtWidgets import QComboBox, QDialog, QFileDialog, QFormLayout, QLabel, QLineEdit, QWidget

from rtbss.errors import Error

from ..model.wording import for_window
from .basic import Line, button, column, combo, described, fill, label, row

SOUND_FILTER = (
    "Sound and video (*.wav *.flac *.ogg *.opus *.mp3 *.m4a *.aif *.aiff *.caf *.w64 *.mp4 *.mov *.mkv"
    " *.webm);;All files (*)"
)
ENCODINGS = [
    ("WAV, 32-bit float", "float", "Exact, and it cannot clip."),
    ("WAV, 24 bits", "24", ""),
    ("WAV, 16 bits", "16", "Half the size of float."),
    ("FLAC, 24 bits", "flac", "The smallest."),
]


class Form(QDialog):
    def __init__(
        self, parent: QWidget, title: str, about: str, verb: str, submit: Callable[[], None]
    ) -> None:
        """If `submit` raises an `Error`, the dialog shows it and stays open."""
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setMinimumWidth(112 * self.fontMetrics().averageCharWidth())
        self._submit = submit
        self.fields = QFormLayout()
        self.fields.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._folded_from = 0
        self._more = button("More settings", "What is seldom needed.", lambda _: self._fold_or_unfold())
        self._more.hide()
        self.refusal = label(role="warning", wrap=True)
        agree = button(verb, f"{title}.", lambda _: self._try(), role="primary")
        agree.setDefault(True)
        cancel = button("Cancel", "Leave all as it is.", lambda _: self.reject(), name="Close the dialog")
        whole = column(
            column(label(title, "heading"), label(about, wrap=True), spacing=4),
            self.fields,
            self.refusal,
            None,
            row(self._more, None, cancel, agree),
            spacing=12,
        )
        whole.setContentsMargins(16, 16, 16, 16)
        self.setLayout(whole)
        self.finished.connect(self.deleteLater)

    def choice(
        self, name: str, tip: str, items: Iterable[tuple[str, object, str]], current: object
    ) -> QComboBox:
        box = combo(name, tip, lambda _: None, letters=20)
        fill(box, items, current)
        self.fields.addRow(label(name, "faint"), box)
        return box

    def remark(self) -> QLabel:
        """A line under the last field."""
        self.fields.addRow("", line := Line(role="faint"))
        return line

    def text(self, name: str, tip: str, value: str = "", empty: str = "") -> QLineEdit:
        field = _field(name, tip, value, empty)
        self.fields.addRow(label(name, "faint"), field)
        return field

    def path(self, name: str, tip: str, value: object = None, empty: str = "", kinds: str = "") -> QLineEdit:
        """`kinds` filters the files. With none it is a folder."""
        field = _field(name, tip, str(value or ""), empty)

        def browse(_checked: bool) -> None:
            start = str(Path(field.text()).parent) if field.text() else ""
            if not kinds and (folder := QFileDialog.getExistingDirectory(self, name, start)):
                field.setText(str(Path(folder, Path(field.text()).name)))
            elif kinds and (file := QFileDialog.getOpenFileName(self, name, start, kinds)[0]):
                field.setText(file)

        choose = button("Choose…", tip, browse, name=f"Choose: {name}")
        self.fields.addRow(label(name, "faint"), row(field, choose, grow=field))
        return field

    @contextmanager
    def seldom_needed(self) -> Iterator[None]:
        """The last fields. They are hidden until the user asks for them."""
        self._folded_from = self.fields.rowCount()
        yield
        self._more.show()
        self._fold_or_unfold()

    def _fold_or_unfold(self) -> None:
        is_open = not self.fields.isRowVisible(self._folded_from)
        self._more.setText("Fewer settings" if is_open else "More settings")
        for line in range(self._folded_from, self.fields.rowCount()):
            self.fields.setRowVisible(line, is_open)
        if layout := self.layout():
            layout.activate()
        self.resize(self.width(), self.heightForWidth(self.width()))

    def _try(self) -> None:
        try:
            self._submit()
        except Error as error:
            self.refusal.setText(for_window(str(error)))
        else:
            self.accept()


def path_in(field: QLineEdit) -> Path | None:
    return Path(os.path.expanduser(field.text())).absolute() if field.text().strip() else None  # noqa: PTH111


def _field(name: str, tip: str, value: str, empty: str) -> QLineEdit:
    field = described(QLineEdit(value), name, tip)
    field.setPlaceholderText(empty)
    return field
