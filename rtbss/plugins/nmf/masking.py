"""What the one-microphone plugins share: analysis, a mask per source and frame, and resynthesis."""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from rtbss.dsp.activity import Activity
from rtbss.dsp.stft import Analyser, Synthesiser
from rtbss.plugin import Audio, Plugin, Reading, Recording, Setup
from rtbss.plugins.common import check_sources
from rtbss.plugins.nmf.analysis import Analysis
from rtbss.plugins.nmf.arrays import Array

SEGMENT_FRAMES = 1024  # a longer recording is separated in equal segments, so that memory stays bounded


class Learner(Protocol):
    model: Any
    """Never changed, only replaced. Has `spectra`, (sources, points), and `convergence`, (sources,)."""

    def learn(self, magnitudes: Array) -> None:
        """Take the next few (frames, bands)."""

    def separate(self, magnitudes: Array) -> Array:
        """Learn from a long stretch, (frames, bands), and return its masks, (frames, sources, bands)."""
        ...


class Masker(Protocol):
    def masks(self, magnitudes: Array, model: Any) -> Array:
        """The next (frames, bands) to (frames, sources, bands). The sources' masks add up to one."""
        ...


class MaskingPlugin(Plugin):
    """A subclass calls `_assemble` from its `__init__`."""

    def __init__(self, setup: Setup, params: Mapping[str, Any], max_sources: int) -> None:
        super().__init__(setup, params)
        self.outputs = setup.sources or 2
        if setup.channels != 1:
            raise ValueError(f"it takes one channel, not {setup.channels}. Pick one.")
        check_sources(self.outputs, max_sources)

    def _assemble(
        self,
        new_analysis: Callable[[], Analysis],
        new_learner: Callable[[], Learner],
        masker: Masker,
        *,
        spectra_hz: Array,
        interval: float,
        delay: float,
    ) -> None:
        """`interval` is the seconds between two updates, and `delay` those that one takes."""
        self._new_analysis, self._new_learner, self._masker = new_analysis, new_learner, masker
        self._analysis, self._learner_analysis = new_analysis(), new_analysis()
        size, self.hop = self._analysis.size, self._analysis.hop
        self.latency = size - self.hop
        self.learn_interval = round(interval * self.setup.samplerate)
        self.learn_delay = round(delay * self.setup.samplerate)
        self._analyser = Analyser(size, self.hop, 1)
        self._synthesiser = Synthesiser(size, self.hop, self.outputs)
        self._activity = Activity(self.outputs, self.setup.samplerate)
        self._spectra_hz = spectra_hz
        self._learner = new_learner()
        self._model = self._learner.model
        self._relearned = self.params["relearn"]

    def process(self, block: Audio) -> Audio:
        masks = self._masker.masks(self._analysis.push(block[:, 0]), self._model)
        out = self._synthesiser.push(self._analyser.push(block)[:, 0] * self._analysis.spread(masks[0]))
        self._activity.hear(out)
        return out

    def learn(self, audio: Audio) -> Any:
        params = self.params
        if params["relearn"] != self._relearned:
            self._relearned = params["relearn"]
            self._forget()
        # A late learner catches up on the latest frames only.
        self._update(self._learner_analysis.push(audio[:, 0])[-SEGMENT_FRAMES:], params)
        return self._learner.model

    def _forget(self) -> None:
        self._learner = self._new_learner()

    def _update(self, magnitudes: Array, params: Mapping[str, Any]) -> None:
        if len(magnitudes) and not params["freeze"]:
            self._learner.learn(magnitudes)

    def adopt(self, model: Any) -> None:
        self._model = model

    def readings(self) -> list[Reading]:
        spectra = self._model.spectra.T
        decibels = 20 * np.log10((spectra / (spectra.max() + 1e-30)).clip(1e-4))
        return [
            Reading("activity", "per-output", self._activity.levels()),
            Reading("convergence", "per-output", self._model.convergence),
            Reading("spectra", "curves", decibels, unit="dB", axis=self._spectra_hz, axis_unit="Hz"),
        ]

    def render(self, recording: Recording) -> Iterator[Audio]:
        analysis, hop = self._new_analysis(), self.hop
        analyser, synthesiser = Analyser(analysis.size, hop, 1), Synthesiser(analysis.size, hop, self.outputs)
        frames = -(-(len(recording) + self.latency) // hop)
        segments = -(-frames // SEGMENT_FRAMES)
        for start, stop in pairwise(hop * (frames * n // segments) for n in range(segments + 1)):
            audio = recording[start : min(stop, len(recording))]
            audio = np.pad(audio, ((0, stop - start - len(audio)), (0, 0)))
            masks = self._learner.separate(analysis.push(audio[:, 0]))
            masked = zip(analyser.push(audio)[0], masks, strict=True)
            out = np.concatenate([synthesiser.push(frame * analysis.spread(mask)) for frame, mask in masked])
            yield out[max(0, self.latency - start) : len(recording) + self.latency - start]
