"""A small separator that learns: AMUSE (Tong and others, 1991), for instantaneous mixtures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import eigh

from rtbss.plugin import Audio, Parameter, Plugin, Setup


class Amuse(Plugin):
    """Separates a desk mix of sources whose spectra differ. The darkest source comes first."""

    parameters = (Parameter("memory", 10.0, "How much recent sound counts.", minimum=1, unit="s", live=True),)

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        if setup.sources != setup.channels:
            raise ValueError(f"it needs a channel for each source. Ask for {setup.channels} source(s).")
        self.outputs = count = setup.channels
        self.hop = 128
        self.learn_interval = setup.samplerate // 2
        # The processing thread's state: (channels, outputs) matrices, which at first share out channel 1.
        self.applied = self.adopted = np.outer(np.eye(count)[0], np.full(count, 1 / count))
        self.fade = np.linspace(0, 1, self.hop)[:, None]
        # The learner's state: the covariances of the input and of its first difference.
        self.covariances = np.zeros((2, count, count))

    def process(self, block: Audio) -> Audio:
        before, after = block @ self.applied, block @ self.adopted
        self.applied = self.adopted
        return (before + self.fade * (after - before)).astype(np.float32)

    def learn(self, audio: Audio) -> np.ndarray | None:
        centred = audio - audio.mean(axis=0, dtype=float)
        changes = np.diff(centred, axis=0)
        self.covariances *= np.exp(-len(audio) / self.setup.samplerate / self.params["memory"])
        self.covariances += [centred.T @ centred, changes.T @ changes]
        power, change_power = self.covariances
        if power.trace() < 1e-10:  # nothing has sounded, so the present model stays
            return None
        ridge = 1e-6 * power.trace() * np.eye(self.outputs)  # for dead or identical channels
        _, demixing = eigh(change_power, power + ridge)
        return demixing * np.linalg.inv(demixing)[:, 0]  # each source as channel 1 has it

    def adopt(self, model: np.ndarray) -> None:
        self.adopted = model
