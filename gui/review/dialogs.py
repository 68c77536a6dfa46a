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
from ..model.wording import title_of, titled_name
from ..panels.setup import ArrayChoice, ExpertFields, written
from ..widgets.basic import column, described, label
from ..widgets.forms import ENCODINGS, Form, path_in

_OFFERED_SOURCES = 8


class SeparateDialog(Form):
    def __init__(self, parent: QWidget, job: Job, state: State, start: Callable[[Job], None]) -> None:
        """`job` has what the fields start with."""
        whose = " Each file is taken as one microphone of the same recording." * (len(job.paths) > 1)
        about = f"What was recorded in {titled(job.paths)}?{whose}"
        super().__init__(
            parent, "Separate at the best quality", about, "Separate", lambda: start(self._job())
        )
        self._given, options = job, job.options
        self._presets: list[str | Preset | None] = [None]
        items: list[tuple[str, object, str]] = [
            ("Let rtbss decide", 0, "It picks by the channels and the sound.")
        ]
        for name, description in state.presets.items():
            if (
                name == Path(name).stem
            ):  # the user's own come through the live view, which asks about their code
                text = (
                    f"{title_of(name)}: {SITUATIONS[name].lower()}"
                    if name in SITUATIONS
                    else titled_name(name)
                )
                items.append((text, len(self._presets), description))
                self._presets.append(name)
        wanted = load_preset(options.preset) if isinstance(options.preset, os.PathLike) else options.preset
        for preset in (wanted, state.options.preset):
            if isinstance(preset, Preset | str) and preset not in self._presets:
                name = preset if isinstance(preset, str) else preset.name
                if preset is wanted or name not in self._presets:
                    items.append((name, len(self._presets), ""))
                    self._presets.append(preset)
        self._preset = self.choice("Situation", "It picks the method.", items, self._presets.index(wanted))
        counts = sorted({*range(1, _OFFERED_SOURCES + 1), options.sources or 1} - {"auto"})
        items = [
            ("As the situation has it", None, "Counted if it can, or else 2."),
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
        about = "Hand this recording over, with the names and merges that you gave it."
        super().__init__(parent, "Export", about, "Export", lambda: start(self._export()))
        self._gains = gains
        self._parts = [
            described(QCheckBox(text), name, text)
            for name, text in (
                ("Export the tracks", "A file for each track, under its name"),
                ("Export a mix", "A mono mix, with Gain, Mute and Solo as they are now"),
                ("Export the labels", "Who spoke when, for Audacity and as RTTM"),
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


def _new_folder(folder: Path | None) -> Path:
    if folder is None:
        raise UsageError("Give a name under New folder.")
    if os.path.lexists(folder):
        raise UsageError(f"{folder} exists. Give a new name under New folder.")
    return folder
