"""The `gate` effect."""

from collections.abc import Mapping
from typing import Any

from rtbss.dsp.gate import NoiseGate
from rtbss.plugin import Audio, Parameter, Plugin, Reading, Setup


class Gate(Plugin):
    """Turns each source down while it pauses."""

    parameters = (
        Parameter(
            "threshold", -55.0, "The level that opens it.", minimum=-100, maximum=0, unit="dBFS", live=True
        ),
        Parameter("depth", 30.0, "How far it turns down.", minimum=0, maximum=100, unit="dB", live=True),
        Parameter(
            "hold", 200.0, "How long it waits before closing.", minimum=0, maximum=2000, unit="ms", live=True
        ),
        Parameter("release", 150.0, "How long closing takes.", minimum=5, maximum=2000, unit="ms", live=True),
    )

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self._gate = NoiseGate(setup.channels, setup.samplerate)

    def process(self, block: Audio) -> Audio:
        params = self.params
        return self._gate.process(
            block,
            threshold=params["threshold"],
            depth=params["depth"],
            hold=params["hold"] / 1000,
            release=params["release"] / 1000,
        )

    def readings(self) -> list[Reading]:
        return [Reading("open", "per-output", self._gate.openings())]
