"""A plugin with every kind of parameter and reading, and no code for the window."""

import time

import numpy as np

from rtbss.plugin import Parameter, Plugin, Reading


class Probe(Plugin):
    """Scales the sound, and reports its <b>own</b> parameters."""

    parameters = (
        Parameter("level", 1.0, "Scale.", minimum=0, maximum=2, live=True),
        Parameter("taps", 3, "A whole number.", minimum=1, maximum=9),
        Parameter("tiny", 1e-4, "An unbounded number.", live=True),
        Parameter("mode", "a", "A choice.", choices=("a", "b"), live=True),
        Parameter("word", "", "Text.", live=True),
        Parameter("broken", False, "Raise an error.", live=True),
        Parameter("stall", 0.0, "Seconds that a block takes.", live=True),
        Parameter("poke", 0, "A button.", live=True, button=True),
    )

    def process(self, block):
        if self.params["broken"]:
            raise RuntimeError("<i>on purpose</i>")
        time.sleep(self.params["stall"])
        return block * self.params["level"]

    def readings(self):
        return [
            Reading("pokes", "number", np.array(float(self.params["poke"]))),
            Reading("direction", "per-output", np.array([35.0, np.nan]), unit="degrees"),
            Reading("shape", "curves", np.eye(3)[:, :2], axis=np.array([10.0, 20, 30]), axis_unit="Hz"),
        ]
