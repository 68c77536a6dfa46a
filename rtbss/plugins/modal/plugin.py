"""The `esprit` and `emd` plugins: modes in a sliding window, and a learner that tracks the directions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rtbss.dsp.activity import Activity
from rtbss.dsp.pieces import aligned_pieces
from rtbss.plugin import Audio, Parameter, Plugin, Reading, Recording, Setup
from rtbss.plugins.common import FREEZE, RELEARN, check_channels, check_sources
from rtbss.plugins.modal.emd import empirical_modes
from rtbss.plugins.modal.learner import ModalLearner, Model
from rtbss.plugins.modal.methods import Array, Convolutive, Method, PerSensor, SharedPoles, damped_sinusoids
from rtbss.plugins.modal.overlap_add import Framer, Mixing, OverlapAdd
from rtbss.plugins.modal.subbands import Subbands

MAX_CHANNELS = MAX_SOURCES = 8
_SUBBAND_MS, _FULL_BAND_MS, _SHORTEST_MS = 104, 40, 10
_UPDATE_SECONDS = 0.4
_FILE_ESTIMATES = 15_000  # a long recording is sampled evenly for about this many
_HOPS_PER_READ = 4

_COMMON = (
    Parameter(
        "assignment",
        "auto",
        "Give each mode to the nearest source or the best pair, or invert the mixing. "
        "auto inverts if there are enough channels, and else refines the best pair.",
        choices=("auto", "nearest", "pair", "inverse"),
    ),
    Parameter(
        "window", 0.0, "Length of the sliding window; 0 suits the method.", minimum=0, maximum=2000, unit="ms"
    ),
    FREEZE,
    RELEARN,
)


class _Modal(Plugin):
    counts_sources = True

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self.outputs = setup.sources or MAX_SOURCES
        check_channels(setup, MAX_CHANNELS)
        check_sources(self.outputs, MAX_SOURCES)
        if params["assignment"] == "inverse" and (setup.sources or 0) > setup.channels:
            raise ValueError(
                f"the mixing of {setup.sources} sources into {setup.channels} channels has no inverse. "
                "Choose another assignment."
            )
        if 0 < params["window"] < _SHORTEST_MS:
            raise ValueError(f"a window of {params['window']} ms is too short. Give {_SHORTEST_MS} or more.")
        self._method = method = self._new_method()
        self._finder = self._new_direction_finder()
        self.hop = method.hop
        self.latency = method.size - method.hop
        self.learn_interval = max(round(_UPDATE_SECONDS * setup.samplerate / self.hop), 2) * self.hop
        self.learn_delay = self.learn_interval // 4 if isinstance(self._finder, Subbands) else None
        shares = np.full(self.outputs, 1 / self.outputs) if setup.sources else np.eye(self.outputs)[0]
        self._separator = OverlapAdd(method, params["assignment"], setup.channels, shares)
        nothing = np.zeros(self.outputs)
        self._model = Model(Mixing(np.zeros((self.outputs, method.taps, setup.channels)), nothing), nothing)
        self._activity = Activity(self.outputs, setup.samplerate)
        self._analysis_windows = Framer(*self._finder.analysis_framing, setup.channels)
        self._learner = self._new_learner()
        self._relearned = params["relearn"]

    def _new_method(self) -> Method:
        raise NotImplementedError

    def _new_direction_finder(self) -> Method:
        """The method whose modes give the directions of the sources."""
        return self._method

    def _window_size(self, default_ms: float) -> int:
        return round((self.params["window"] or default_ms) * self.setup.samplerate / 1000)

    def _new_learner(self) -> ModalLearner:
        return ModalLearner(self._finder, self.setup.channels, self.outputs, self.setup.sources is None)

    def process(self, block: Audio) -> Audio:
        out = self._separator.push(block, self._model.mixing)
        self._activity.hear(out)
        return out

    def learn(self, audio: Audio) -> Model | None:
        params = self.params
        if params["relearn"] != self._relearned:
            self._relearned, self._learner = params["relearn"], self._new_learner()
        windows = self._analysis_windows.push(audio)
        # A late learner skips to the present, or a slow method would fall further and further behind.
        newest = windows[-2 * self.learn_interval // self._finder.analysis_framing[1] - 1 :]
        return None if params["freeze"] else self._learner.update(newest)

    def adopt(self, model: Model) -> None:
        self._model = model

    def readings(self) -> list[Reading]:
        mixing = self._model.mixing
        # Each channel's taps in turn, so with one tap a curve is a source's gain in each channel.
        shown = mixing.responses.T.reshape(-1, self.outputs) * np.sign(mixing.gains)
        axis = 1 + np.arange(len(shown)) / self._method.taps
        return [
            Reading("activity", "per-output", self._activity.levels()),
            Reading("convergence", "per-output", self._model.convergence),
            Reading("sources", "number", np.array(float(len(mixing.found)))),
            Reading("directions", "curves", shown, axis=axis, axis_unit="channel"),
        ]

    def diagnose(self) -> Mapping[str, str]:
        heard = self._model.sources_heard
        if heard <= self.outputs or not isinstance(self._finder, Subbands):  # the others count less surely
            return {}
        return {
            "too-many-sources": f"Sound came from at least {heard} directions, which is more than there are "
            "outputs, so some outputs hold several sources. Ask for more sources, or for auto. "
            "If a source was panned elsewhere during a recording, separate it live."
        }

    def render(self, recording: Recording) -> Iterator[Audio]:
        length, (size, hop) = len(recording), self._finder.analysis_framing
        limit = _FILE_ESTIMATES // self._finder.estimates_per_window
        starts = range(0, max(length - size, 0) + 1, max(hop // 2, length // limit))
        windows = (_window_at(recording, start, size) for start in starts)
        mixing = self._learner.fit_once(windows, len(starts)) or self._model.mixing
        self._model = replace(self._model, sources_heard=self._learner.sounding)
        shown = self.setup.sources or max(len(mixing.found), 1)
        if length <= self._method.size and not isinstance(self._method, Subbands):
            window = _window_at(recording, 0, self._method.size)
            return iter([self._separator.whole(window, mixing)[:length, :shown]])
        return aligned_pieces(
            recording.__getitem__,
            length,
            lambda audio: self._separator.push(audio, mixing)[:, :shown],
            _HOPS_PER_READ * self.hop,
            self.latency,
        )


def _window_at(recording: Recording, start: int, size: int) -> Array:
    audio = recording[start : start + size].T.astype(float)
    return np.pad(audio, ((0, 0), (0, size - audio.shape[1])))


class Esprit(_Modal):
    """Separates an underdetermined instantaneous mixture, by splitting it into damped sinusoids."""

    parameters = (
        Parameter(
            "method",
            "subband",
            "Find poles in narrow bands, or over the whole band: for all channels at once, for each "
            "alone, or for a mix through short filters. Only subband is fast.",
            choices=("subband", "shared", "per-sensor", "convolutive"),
        ),
        Parameter(
            "modes",
            0,
            "Sinusoids in a window, for the whole-band methods; 0 chooses for each window.",
            minimum=0,
            maximum=512,
        ),
        Parameter("taps", 7, "Length of the filters of the convolutive method.", minimum=2, maximum=32),
        *_COMMON,
    )

    def _new_method(self) -> Method:
        name, modes = self.params["method"], self.params["modes"]
        if name == "subband":
            if modes:
                raise ValueError(
                    "the subband method counts its own modes. Set modes to 0, or another method."
                )
            return Subbands(self._window_size(_SUBBAND_MS))
        size = self._window_size(_FULL_BAND_MS)
        if 6 * modes >= size - 6:
            raise ValueError(f"{size} frames cannot hold {modes} modes. Use fewer, or a longer window.")
        if name == "per-sensor":
            return PerSensor(size, partial(damped_sinusoids, sinusoids=modes))
        if name == "shared":
            return SharedPoles(size, modes)
        return Convolutive(size, modes, self.params["taps"])


class Emd(_Modal):
    """Separates an underdetermined instantaneous mixture, by empirical mode decomposition."""

    parameters = (
        *_COMMON,
        Parameter(
            "directions",
            "esprit",
            "Find the sources' directions as esprit does, or from the empirical modes as the paper does, "
            "which often misses one.",
            choices=("esprit", "modes"),
        ),
    )

    def _new_direction_finder(self) -> Method:
        # An empirical mode spans about an octave and holds several sources, so it points between them.
        if self.params["directions"] == "modes":
            return self._method
        return Subbands(round(_SUBBAND_MS * self.setup.samplerate / 1000))

    def _new_method(self) -> Method:
        return PerSensor(self._window_size(_FULL_BAND_MS), empirical_modes)
