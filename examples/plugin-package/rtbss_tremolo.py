"""A plugin as a package. pyproject.toml registers it under the name `tremolo`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtbss.plugin import Audio, Parameter, Plugin, Setup


class Tremolo(Plugin):
    """Makes each source swell and fade."""

    parameters = (
        Parameter("speed", 5.0, "Swells per second.", minimum=0.1, maximum=20, unit="Hz", live=True),
        Parameter("depth", 0.5, "How far it fades.", minimum=0, maximum=1, live=True),
    )

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        self._phase = 0.0  # carried from block to block, so that their sizes do not matter

    def process(self, block: Audio) -> Audio:
        step = 2 * np.pi * self.params["speed"] / self.setup.samplerate
        phases = self._phase + step * np.arange(len(block))
        self._phase = (self._phase + step * len(block)) % (2 * np.pi)
        gains = 1 - self.params["depth"] * (1 - np.cos(phases)) / 2
        return (block * gains[:, None]).astype(np.float32)
