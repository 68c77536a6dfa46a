"""Small plugins with known behaviour, good and bad."""

import sys
import threading
import time

import numpy as np

from rtbss.plugin import Parameter, Plugin, Reading

release = threading.Event()


class Delay(Plugin):
    """Changes nothing, late."""

    parameters = (Parameter("frames", 100, "Latency."), Parameter("gain", 1.0, "Gain.", live=True))

    def __init__(self, setup, params):
        super().__init__(setup, params)
        self.hop, self.latency = 48, params["frames"]
        self._line = np.zeros((self.latency, setup.channels), np.float32)

    def process(self, block):
        line = np.concatenate([self._line, block])
        self._line = line[len(block) :]
        return line[: len(block)] * self.params["gain"]


class Counter(Plugin):
    """Outputs how many frames the lessons that it has adopted were given."""

    def __init__(self, setup, params):
        super().__init__(setup, params)
        self.hop, self.learn_interval, self.learn_delay = 10, 100, 30
        self._heard = self._adopted = 0

    def process(self, block):
        return np.full_like(block, self._adopted)

    def learn(self, audio):
        self._heard += len(audio)
        return self._heard

    def adopt(self, model):
        self._adopted = model


class Faulty(Plugin):
    """Negates the sound for a tenth of a second, then misbehaves."""

    parameters = (Parameter("fault", "raise", "How."),)

    def __init__(self, setup, params):
        super().__init__(setup, params)
        self.hop = self.learn_interval = setup.samplerate // 100
        self._calls = 0

    def process(self, block):
        self._calls += 1
        match self.params["fault"] if self._calls > 10 else "":
            case "raise":
                raise ZeroDivisionError("oops")
            case "nan":
                return block * np.nan
            case "shape":
                return block[1:]
            case "hang":
                release.wait()
            case "slow":
                time.sleep(0.05)
            case "exit":
                sys.exit(3)
        return -block

    def readings(self):
        match self.params["fault"] if self._calls > 10 else "":
            case "raise in readings":
                raise ZeroDivisionError("oops")
            case "hang in readings":
                release.wait()
        return [
            Reading("calls", "number", self._calls),
            Reading("convergence", "per-output", 0.5),
            Reading("words", "curves", ["a", "b"]),
            None,
        ]

    def render(self, recording):
        wrong = {"nan": recording[:] * np.nan, "shape": recording[:][:, 0], "wide": np.tile(recording[:], 2)}
        return iter([wrong[self.params["fault"]]])

    def learn(self, audio):
        if self.params["fault"] == "learn" and self._calls > 10:
            raise ZeroDivisionError("oops")
        if self.params["fault"] == "exit in learn" and self._calls > 10:
            sys.exit(3)
        if self.params["fault"] == "slow learner":
            release.wait()


class Scribbler(Plugin):
    """Negates the sound in the caller's own arrays."""

    def process(self, block):
        block *= -1
        return block

    def render(self, recording):
        yield self.process(recording[:])


class Dawdler(Plugin):
    """Takes half a second over every block."""

    def process(self, block):
        time.sleep(0.5)
        return block
