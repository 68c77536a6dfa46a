"""What is asked before a file is separated, and before a recording is exported."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from PyQt6.QtWidgets import QCheckBox, QWidget

from rtbss.errors import UsageError
from rtbss.frontend import SITUATIONS, Job, Preset, RunOptions, load_preset, parse_channels, unused_folder

from ..model.review.export import Export
from ..model.review.take import Take
from ..model.review.tasks import titled
from ..model.state import State
from ..model.wording import situation_in_words, titled_name
from ..panels.setup import ArrayChoice, ExpertFields, written
from ..widgets.basic import column, described, label
from ..widgets.forms import ENCODINGS, Form, path_in

_OFFERED_SOURCES = _LISTED_FILES = 8
_UNDECIDED = "It picks a method by the channels and the sound."


class SeparateDialog(Form):
    def __init__(
        self, parent: QWidget, job: Job, state: State, start: Callable[[Job], None], *, is_again: bool = False
    ) -> None:
        """`job` has what the fields start with."""
        title = "Separate again" if is_again else "Separate at the best quality"
        super().__init__(parent, title, _about(job.paths, is_again), "Separate", lambda: start(self._job()))
        self._given, options = job, job.options
        self._presets: list[str | Preset | None] = [None]
        items: list[tuple[str, object, str]] = [("Let rtbss decide", 0, _UNDECIDED)]
        for name, description in state.presets.items():
            if (
                name == Path(name).stem
            ):  # the user's own come through the live view, which asks about their code
                about = situation_in_words(name) if name in SITUATIONS else description
                items.append((titled_name(name), len(self._presets), about))
                self._presets.append(name)
        wanted = load_preset(options.preset) if isinstance(options.preset, os.PathLike) else options.preset
        for preset in (wanted, state.options.preset):
            if isinstance(preset, Preset | str) and preset not in self._presets:
                name = preset if isinstance(preset, str) else preset.name
                if preset is wanted or name not in self._presets:
                    items.append((name, len(self._presets), ""))
                    self._presets.append(preset)
        self._preset = self.choice("Situation", "It picks the method.", items, self._presets.index(wanted))
        abouts, remark = [about for *_, about in items], self.remark()
        remark.setText(abouts[self._preset.currentIndex()])
        self._preset.currentIndexChanged.connect(lambda index: remark.setText(abouts[index]))
        counts = sorted({*range(1, _OFFERED_SOURCES + 1), options.sources or 1} - {"auto"})
        items = [
            ("Automatic: counted if the situation allows it, or else 2", None, ""),
            ("Count them", "auto", ""),
        ]
        items += [(str(count), count, "") for count in counts]
        self._sources = self.choice("Number of sources", "Talkers or instruments.", items, options.sources)
        self._preset.activated.connect(self._follow_situation)
        self._folder = self.path("New folder", "It gets the tracks. Nothing is overwritten.", job.folder)
        with self.seldom_needed():
            self._channels = self.text(
                "Channels to use", "As in 2-5 or 1,3.", written(options.channels), "All"
            )
            self._array = ArrayChoice(self, options.array, "Not known")
            self._encoding = self.choice("Format", "How the tracks are written.", ENCODINGS, options.encoding)
            params = ", ".join(f"{key}={value}" for key, value in (options.params or {}).items())
            tip = "As in room.postfilter=true, with commas between several. Each method's page lists them."
            self._params = self.text("Parameters", tip, params, "As the preset has them")
            self._expert = ExpertFields(self, options, 2)

    def _follow_situation(self) -> None:
        """To a preset that counts, a number left over from another would be an upper limit."""
        preset = self._presets[self._preset.currentData()]
        if preset is not None and load_preset(preset).sources:
            self._sources.setCurrentIndex(0)

    def _job(self) -> Job:
        typed, preset = self._channels.text().strip(), self._presets[self._preset.currentData()]
        pairs = [item.partition("=") for item in self._params.text().split(",") if item.strip()]
        if not all(equals for _, equals, _ in pairs):
            raise UsageError("Write each of the Parameters as plugin.parameter=value.")
        options: RunOptions = replace(
            self._expert.applied(self._given.options),
            preset=preset,
            params={key.strip(): value.strip() for key, _, value in pairs} or None,
            sources=self._sources.currentData(),
            channels=tuple(parse_channels(typed)) if typed else None,
            array=self._array.array,
            encoding=self._encoding.currentData(),
        )
        return Job(self._given.paths, _new_folder(path_in(self._folder)), options)


class ExportDialog(Form):
    def __init__(
        self,
        parent: QWidget,
        take: Take,
        gains: Sequence[float],
        encoding: str,
        start: Callable[[Export], None],
    ) -> None:
        about = "The files get the names and merges that you see. The recording itself stays as it is."
        super().__init__(parent, "Export", about, "Export", lambda: start(self._export()))
        self._gains = gains
        self._parts = [
            described(QCheckBox(text), name, text)
            for name, text in (
                ("Export the tracks", "A file for each track, under its name"),
                ("Export a mix", "A mono mix, with Gain, Mute and Solo as they are now"),
                (
                    "Export the labels",
                    "Who spoke when, as labels for Audacity and as RTTM for transcription tools",
                ),
            )
        ]
        for part in self._parts:
            part.setChecked(True)
        self.fields.addRow(label("Include", "faint"), column(*self._parts))
        self._encoding = self.choice("Format", "How sound is written.", ENCODINGS, encoding)
        folder = unused_folder(take.folder.with_name(f"{take.folder.name}-export"))
        self._folder = self.path("New folder", "It gets the files. Nothing is overwritten.", folder)

    def _export(self) -> Export:
        tracks, mix, labels = (part.isChecked() for part in self._parts)
        if not (tracks or mix or labels):
            raise UsageError("There is nothing to export. Tick something first.")
        if mix and not any(self._gains):
            raise UsageError(
                "Every track is muted, so the mix would be silent. Leave it out, or unmute a track."
            )
        folder = _new_folder(path_in(self._folder))
        return Export(folder, self._gains, self._encoding.currentData(), tracks, mix, labels)


def _about(paths: tuple[Path, ...], is_again: bool) -> str:
    if is_again:
        return "This starts from the raw sound. The result that you see now is kept."
    if not paths[1:]:
        return f"What was recorded in {titled(paths)}?"
    names = ", ".join(path.name for path in paths[:_LISTED_FILES]) + ", …" * (len(paths) > _LISTED_FILES)
    return f"These {len(paths)} files are taken as the microphones of one recording, in this order: {names}"


def _new_folder(folder: Path | None) -> Path:
    if folder is None:
        raise UsageError("Give a name under New folder.")
    if os.path.lexists(folder):
        raise UsageError(f"{folder} exists. Give a new name under New folder.")
    return folder
