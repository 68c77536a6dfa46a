"""The `limiter` effect."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtbss.dsp.limiter import Limiter
from rtbss.plugin import Audio, Parameter, Plugin, Setup


class PeakLimiter(Plugin):
    """Keeps each source's peaks under a ceiling, with no delay."""

    parameters = (
        Parameter(
            "ceiling", -1.0, "No sample leaves above it.", minimum=-40, maximum=0, unit="dBFS", live=True
        ),
    )

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        # One each, so that one source's shout does not duck the others.
        self._limiters = [Limiter(setup.samplerate, ceiling=1.0) for _ in range(setup.channels)]

    def process(self, block: Audio) -> Audio:
        ceiling = np.float32(10 ** (self.params["ceiling"] / 20))
        scaled = block / ceiling
        limited = [limiter.process(scaled[:, index, None]) for index, limiter in enumerate(self._limiters)]
        return np.concatenate(limited, axis=1) * ceiling
