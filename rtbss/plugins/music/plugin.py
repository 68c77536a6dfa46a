"""The `music` plugin."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from rtbss.dsp.activity import Activity
from rtbss.dsp.pieces import aligned_pieces
from rtbss.dsp.spatial_mixture import BAND
from rtbss.dsp.stft import Analyser
from rtbss.plugin import Audio, Parameter, Plugin, Reading, Recording, Setup
from rtbss.plugins.common import FREEZE, RELEARN, check_channels, check_sources
from rtbss.plugins.crowd.sampling import sample_frames
from rtbss.plugins.music.fastmnmf import Model, count_components
from rtbss.plugins.music.learner import MusicLearner
from rtbss.plugins.music.wiener import OVERLAP, WienerFilter

MAX_CHANNELS, MAX_SOURCES = 16, 6
_LIVE_HOP_SECONDS, _FILE_HOP_SECONDS = 0.047, 0.064
_TOP_HERTZ = 8000
_FILE_FRAMES = 480
_MIN_HOPS_TO_DOUBLE = 140
_HOPS_PER_READ = 16
_FIRST_UPDATE_SECONDS, _UPDATE_SECONDS = 1.5, 4.0
# A term is one frame, for one entry of a matrix or its overhead.
_UPDATE_SECONDS_PER_TERM = 1e-4


class Music(Plugin):
    """Separates instruments before one array, and keeps their held notes and the sound of the room."""

    parameters = (
        Parameter("memory", 20.0, "How much recent sound counts, live.", minimum=5, maximum=40, unit="s"),
        FREEZE,
        RELEARN,
    )

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self.outputs = setup.sources or setup.channels
        check_channels(setup, MAX_CHANNELS)
        check_sources(self.outputs, MAX_SOURCES)
        self.hop = next_fast_len(round(_LIVE_HOP_SECONDS * setup.samplerate))
        self.latency = (OVERLAP - 1) * self.hop
        self._capacity = round(params["memory"] * setup.samplerate / (2 * self.hop))
        self._schedule(0)
        self._filter = WienerFilter(setup.samplerate, self.hop, setup.channels, self.outputs)
        self._model: Model | None = None
        self._activity = Activity(self.outputs, setup.samplerate)
        self._analyser = Analyser(OVERLAP * self.hop, 2 * self.hop, setup.channels)
        self._learner = self._new_learner(self.hop)
        self._restarts = params["relearn"]
        self._was_too_short = False

    def _schedule(self, frames: int) -> None:
        """Updates come further apart as the memory fills, and as each takes longer."""
        rate, entries = self.setup.samplerate, count_components(self.setup.channels, self.outputs) ** 2
        frames = min(frames + round(_UPDATE_SECONDS * rate / (2 * self.hop)), self._capacity)
        self.learn_delay = round(_UPDATE_SECONDS_PER_TERM * frames * (entries + 10 * self.outputs) * rate)
        seconds = np.interp(frames / self._capacity, (0.2, 1), (_FIRST_UPDATE_SECONDS, _UPDATE_SECONDS))
        self.learn_interval = self.hop * round(max(seconds * rate, 3 * self.learn_delay) / self.hop)

    def _new_learner(self, hop: int) -> MusicLearner:
        return MusicLearner(self.outputs, OVERLAP * hop / self.setup.samplerate, self._capacity)

    def _bins(self, hop: int) -> int:
        return min(OVERLAP * hop // 2, _TOP_HERTZ * OVERLAP * hop // self.setup.samplerate) // BAND * BAND

    def process(self, block: Audio) -> Audio:
        outputs = self._filter.push(block, self._model)
        self._activity.hear(outputs)
        return outputs

    def learn(self, audio: Audio) -> tuple[Model, int] | None:
        params = self.params
        if params["relearn"] != self._restarts:
            self._restarts, self._learner = params["relearn"], self._new_learner(self.hop)
        spectra = self._analyser.push(audio)[:, :, : self._bins(self.hop)].transpose(2, 0, 1)
        model = None if params["freeze"] else self._learner.update(spectra)
        return None if model is None else (model, self._learner.frames)

    def adopt(self, model: tuple[Model, int]) -> None:
        self._model, frames = model
        self._schedule(frames)

    def readings(self) -> list[Reading]:
        return [Reading("activity", "per-output", self._activity.levels())]

    def diagnose(self) -> dict[str, str]:
        if not self._was_too_short:
            return {}
        return {
            "too-little-sound": "There was too little sound to tell the instruments apart, so every output "
            "is an equal share of it. Give it ten seconds or more in which they all play."
        }

    def render(self, recording: Recording) -> Iterator[Audio]:
        """With longer frames, and one model for the whole recording."""
        hop, count = next_fast_len(round(_FILE_HOP_SECONDS * self.setup.samplerate)), _FILE_FRAMES
        # With no microphone to spare for the reverberation, more of it must fit into a frame.
        if self.setup.channels <= self.outputs and len(recording) >= _MIN_HOPS_TO_DOUBLE * hop:
            hop, count = 2 * hop, 2 * count // 3
        spectra = sample_frames(recording, OVERLAP * hop, hop, count, self._bins(hop))
        model = self._new_learner(hop).fit_once(spectra.transpose(2, 0, 1))
        self._was_too_short = model is None
        wiener = WienerFilter(self.setup.samplerate, hop, self.setup.channels, self.outputs)
        return aligned_pieces(
            recording.__getitem__,
            len(recording),
            lambda audio: wiener.push(audio, model),
            _HOPS_PER_READ * hop,
            (OVERLAP - 1) * hop,
        )
