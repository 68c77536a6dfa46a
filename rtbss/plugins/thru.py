"""The plugin that does nothing."""

from rtbss.plugin import Audio, Plugin


class Thru(Plugin):
    """Passes the channels on as they are."""

    def process(self, block: Audio) -> Audio:
        return block
