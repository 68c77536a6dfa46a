"""A plugin file that counts and judges as a separator for conversations does, on a signal that makes it easy.

Each whole number from 1 in channel 1 is a talker, who gets the output of that number. Talker 2 is so quiet
that no level would count as speech.
"""

import numpy as np

from rtbss.plugin import Plugin, Reading

LEVELS = np.float32([0.5, 1e-4, *[0.5] * 6])
STEP = 1 / 16


class Seats(Plugin):
    counts_sources = labels_from_activity = True

    def __init__(self, setup, params):
        super().__init__(setup, params)
        self.outputs, self.hop, self.latency = setup.sources or 8, 80, setup.samplerate // 4
        self._line = np.zeros((self.latency, setup.channels), np.float32)
        self._speaking, self._highest = np.zeros(self.outputs), 0

    def _separate(self, block):
        talkers = np.round(block[:, :1] / STEP)
        speaking = talkers == np.arange(1, self.outputs + 1)
        self._speaking, self._highest = speaking.mean(axis=0), max(self._highest, talkers.max())
        return speaking * LEVELS[: self.outputs]

    def process(self, block):
        block, self._line = np.split(np.concatenate([self._line, block]), [len(block)])
        return self._separate(block)

    def render(self, recording):
        for start in range(0, len(recording), self.hop):
            yield self._separate(recording[start : start + self.hop])

    def readings(self):
        return [Reading("activity", "per-output", self._speaking)]

    def diagnose(self):
        return {"crowded": "There are more people than microphones."} if self._highest > 2 else {}
