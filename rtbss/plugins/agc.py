"""The `agc` effect."""

from collections.abc import Mapping
from typing import Any

from rtbss.dsp.leveller import Leveller
from rtbss.plugin import Audio, Parameter, Plugin, Reading, Setup


class Agc(Plugin):
    """Brings every source to the same level, and leaves a silent output silent."""

    parameters = (
        Parameter("target", -23.0, "The level to reach.", minimum=-40, maximum=-6, unit="dBFS", live=True),
        Parameter("boost", 24.0, "The most that it turns up.", minimum=0, maximum=40, unit="dB", live=True),
        Parameter(
            "threshold",
            -55.0,
            "Sound below this is never turned up. Set it above the room's noise.",
            minimum=-100,
            maximum=-20,
            unit="dBFS",
            live=True,
        ),
        Parameter(
            "memory", 3.0, "How much of a source sets its gain.", minimum=0.5, maximum=30, unit="s", live=True
        ),
    )

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self._leveller = Leveller(setup.channels, setup.samplerate)

    def process(self, block: Audio) -> Audio:
        params = self.params
        return self._leveller.process(
            block,
            target=params["target"],
            most=params["boost"],
            threshold=params["threshold"],
            memory=params["memory"],
        )

    def readings(self) -> list[Reading]:
        return [Reading("gain", "per-output", self._leveller.gains(), unit="dB")]
