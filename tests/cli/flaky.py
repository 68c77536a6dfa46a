"""A plugin file that negates the sound, and misbehaves after a tenth of a second."""

import sys
import threading
import time

import numpy as np

from rtbss.plugin import Parameter, Plugin


class Flaky(Plugin):
    parameters = (Parameter("fault", "", "How."),)

    def __init__(self, setup, params):
        super().__init__(setup, params)
        self.hop = self.learn_interval = self.latency = setup.samplerate // 100
        self._line = np.zeros((self.hop, setup.channels), np.float32)
        self._calls = self._updates = self._adopted = 0

    def process(self, block):
        self._calls += 1
        match self.params["fault"], self._calls:
            case "raise", calls if calls > 10:
                raise ZeroDivisionError("oops")
            case ("raise once", 11):
                raise ZeroDivisionError("oops")
            case ("stall", 11) | ("slow start", 1):
                time.sleep(3.6)
            case "hang in the flush", _ if not block[-1].any():
                threading.Event().wait()
        block, self._line = self._line, -block
        return block

    def learn(self, audio):
        self._updates += 1
        if (self.params["fault"], self._updates) == ("one update", 2) or self.params["fault"] == "updates":
            sys.exit(3)
        return self._updates

    def adopt(self, model):
        self._adopted = model

    def export_model(self):
        return {"adopted": {"an": object} if self.params["fault"] == "object" else np.array(self._adopted)}

    def import_model(self, arrays):
        self._adopted = int(arrays["adopted"])

    def render(self, recording):
        match self.params["fault"]:
            case "operator":
                yield recording[:3] + recording[:2]
            case "library":
                yield np.linalg.inv(np.zeros((2, 2)))
            case "refusal":
                raise ValueError("it is too short")
        yield -recording[:]
