"""The `highpass` effect."""

from collections.abc import Mapping
from typing import Any

from rtbss.dsp.highpass import HighpassFilter
from rtbss.plugin import Audio, Parameter, Plugin, Setup


class Highpass(Plugin):
    """Takes away DC offset and rumble, at 12 dB per octave."""

    parameters = (
        Parameter("cutoff", 80.0, "Where it is 3 dB down.", minimum=10, maximum=1000, unit="Hz", live=True),
    )

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self._filter = HighpassFilter(setup.channels, setup.samplerate)

    def process(self, block: Audio) -> Audio:
        return self._filter.process(block, self.params["cutoff"])
