"""A plugin in a single file. A preset beside it names it with plugin = "volume.py"."""

from rtbss.plugin import Audio, Parameter, Plugin


class Volume(Plugin):
    """Turns every source up or down."""

    parameters = (Parameter("gain", 0.0, "How much.", minimum=-60, maximum=20, unit="dB", live=True),)

    def process(self, block: Audio) -> Audio:
        return block * 10 ** (self.params["gain"] / 20)
