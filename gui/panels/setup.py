"""The dialog for what is set once: the array, the rate, other programs, models, and the files' format."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from PyQt6.QtWidgets import QCheckBox, QFileDialog, QWidget

from rtbss.errors import Error
from rtbss.frontend import Array, RunOptions, built_in_arrays, load_array, parse_channels, parse_late

from ..model.state import State
from ..widgets.basic import described, label
from ..widgets.forms import ENCODINGS, SOUND_FILTER, Form, path_in

MODEL_FILTER = "Models (*.npz);;All files (*)"
_RATES = (8000, 16000, 32000, 44100, 48000, 96000)
_MAX_EXAMPLES = 4


class ArrayChoice:
    def __init__(self, form: Form, current: Array | None, usual: str) -> None:
        self._form = form
        known = [*built_in_arrays(), load_array("none")]
        self._arrays = [None, *known, *([current] if current not in (None, *known) else [])]
        names = [
            usual if each is None else "No profile" if each.name == "none" else each.description or each.name
            for each in self._arrays
        ]
        items = [(name, index, "") for index, name in enumerate(names)] + [("My own profile…", -1, "")]
        tip = "Says which channels are microphones and where they are, which gives directions and the map."
        self._box = form.choice("Array", tip, items, self._arrays.index(current))
        self._box.activated.connect(self._ask)

    @property
    def array(self) -> Array | None:
        return self._arrays[max(self._box.currentData(), 0)]

    def _ask(self) -> None:
        if self._box.currentData() != -1:
            return
        self._box.setCurrentIndex(0)
        if path := QFileDialog.getOpenFileName(self._form, "Open an array profile", "", "Profiles (*.toml)")[
            0
        ]:
            try:
                self._arrays.append(array := load_array(path))
            except Error as error:
                self._form.refusal.setText(str(error))
                return
            self._box.insertItem(index := len(self._arrays) - 1, array.description or array.name, index)
            self._box.setCurrentIndex(index)


class ExpertFields:
    """Those that a file and a live input share."""

    def __init__(self, form: Form, options: RunOptions, outputs: int) -> None:
        tracks = options.tracks if isinstance(options.tracks, str) else written(options.tracks)
        tip = "The audio tracks of a video to take as the channels: all, or as in 1,3."
        self._tracks = form.text(
            "Audio tracks", tip, tracks, "Of a video: only the first, unless you write all or 1,3"
        )
        late = ",".join(f"{channel}={ms:g}" for channel, ms in (options.late or {}).items())
        tip = "As in 2=40, for a channel 2 that arrives 40 ms late. Write none to correct nothing."
        late = "none" if options.late == {} else late
        self._late = form.text(
            "Late channels", tip, late, "Measured, unless you write 2=40 for 40 ms on channel 2"
        )
        tip = "Start from what was learned earlier, with the same preset, microphones and seats."
        self._model = form.path("Saved model", tip, options.model, "None: learn afresh", MODEL_FILTER)
        tip = "A recording of this source alone, which ties it to this track. For the preset One microphone."
        numbers = sorted({*range(1, min(max(outputs, 2), _MAX_EXAMPLES) + 1), *options.examples})
        self._examples = {
            number: form.path(
                f"Example of source {number}", tip, options.examples.get(number), "None", SOUND_FILTER
            )
            for number in numbers
        }

    def applied(self, options: RunOptions) -> RunOptions:
        examples: dict[int, Path] = {
            n: path for n, field in self._examples.items() if (path := path_in(field))
        }
        tracks, late = self._tracks.text().strip().lower(), self._late.text().strip()
        return replace(
            options,
            model=path_in(self._model),
            examples=examples,
            tracks="all" if tracks == "all" else tuple(parse_channels(tracks, "track")) if tracks else None,
            late=parse_late(late) if late else None,
        )


def written(numbers: tuple[int, ...] | None) -> str:
    return ",".join(str(number + 1) for number in numbers or ())


class SetupDialog(Form):
    def __init__(self, parent: QWidget, state: State, apply: Callable[[RunOptions], None]) -> None:
        about = "Changing anything but the recording format restarts the sound and the learning."
        super().__init__(parent, "Setup", about, "Apply", lambda: apply(self._options()))
        self._before = options = state.options
        self._array = ArrayChoice(self, options.array, "Recognise it by the device's name")
        rates = sorted({*_RATES, options.samplerate or _RATES[0]})
        items: list[tuple[str, object, str]] = [
            ("The device's own", None, ""),
            *((f"{rate / 1000:g} kHz", rate, "") for rate in rates),
        ]
        self._rate = self.choice(
            "Rate", "For a device. 16 kHz is enough for speech.", items, options.samplerate
        )
        self._encoding = self.choice("Recording format", "How sound is written.", ENCODINGS, options.encoding)
        self._virtual = described(
            QCheckBox("Offer each source to other programs"),
            "Virtual microphones",
            "Each source becomes a microphone that a call or a recorder can choose. It needs Linux.",
        )
        self._virtual.setChecked(options.virtual_mics)
        self.fields.addRow(label("Virtual microphones", "faint"), self._virtual)
        names = dict.fromkeys([*(d.name for d in state.devices if d.outputs), options.output_device])
        items = [("None", None, ""), *((name, name, "") for name in names if name is not None)]
        tip = "Plays each source on a channel of its own, for a mixing desk or a virtual cable."
        self._output = self.choice("Output device", tip, items, options.output_device)
        self.remark().setText("For a mixing desk or a virtual cable: each source on a channel of its own.")
        self._expert = ExpertFields(self, options, state.outputs)

    def _options(self) -> RunOptions:
        return replace(
            self._expert.applied(self._before),
            array=self._array.array,
            samplerate=self._rate.currentData(),
            encoding=self._encoding.currentData(),
            output_device=self._output.currentData(),
            virtual_mics=self._virtual.isChecked(),
        )
