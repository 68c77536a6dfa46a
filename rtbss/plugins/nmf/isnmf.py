"""The `isnmf` plugin."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from rtbss.plugin import Parameter, Setup
from rtbss.plugins.common import FREEZE, RELEARN
from rtbss.plugins.nmf.analysis import Analysis, Cochleagram, thesis_spectrogram
from rtbss.plugins.nmf.classic import ClassicIsnmf
from rtbss.plugins.nmf.masking import MaskingPlugin
from rtbss.plugins.nmf.refitting import DictionaryMasker, RefittingLearner

_MAX_SOURCES = 8
_WINDOW_FRAMES = 400
_SECONDS_PER_VALUE = 7e-6  # that an update takes for each value of the templates, on a slow core


class Isnmf(MaskingPlugin):
    """Separates one channel by Itakura-Saito NMF, grouping the components by their timbre."""

    parameters = (
        Parameter(
            "update", "mu", "Multiplicative updates, or expectation-maximisation.", choices=("mu", "em")
        ),
        Parameter(
            "analysis",
            "cochleagram",
            "A gammatone cochleagram with GTCCs, or a spectrogram with MFCCs.",
            choices=("cochleagram", "spectrogram"),
        ),
        Parameter("components", 10, "Components per source.", minimum=1, maximum=32),
        FREEZE,
        RELEARN,
    )

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params, _MAX_SOURCES)
        on_bins = params["analysis"] == "spectrogram"

        def new_analysis() -> Analysis:
            return thesis_spectrogram(setup.samplerate) if on_bins else Cochleagram(setup.samplerate)

        hz = new_analysis().hz
        method = ClassicIsnmf(hz if on_bins else None, params["update"], params["components"] * self.outputs)
        new_learner = partial(RefittingLearner, method, self.outputs, len(hz), _WINDOW_FRAMES)
        work = params["components"] * self.outputs * len(hz) * (3 if params["update"] == "em" else 1)
        delay = max(0.15, work * _SECONDS_PER_VALUE)
        self._assemble(
            new_analysis,
            new_learner,
            DictionaryMasker(method),
            spectra_hz=hz,
            interval=max(1, 4 * delay),
            delay=delay,
        )
