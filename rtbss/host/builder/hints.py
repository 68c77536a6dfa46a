"""Tells the caller how to follow a plugin's advice. The plugin cannot, as it does not know who called."""

from collections.abc import Callable, Mapping

from rtbss.events import Event, EventQueue, Kind
from rtbss.host.config.presets import Preset
from rtbss.host.config.remedies import Caller

_ADVISE_LIVE = {"sos": "mixing-changes", "esprit": "too-many-sources", "emd": "too-many-sources"}
_LIVE = {"command": "give --live", "python": "use rtbss.Stream", "window": "play it as the live input"}


class HintedEvents(EventQueue):
    def __init__(self, on_post: Callable[[Event], None]) -> None:
        super().__init__(on_post)
        self._hints: dict[str, str] = {}

    def hint_at_live(self, caller: Caller, preset: Preset) -> None:
        """For a whole recording: some diagnoses end by advising a live run."""
        names = (_ADVISE_LIVE[step.plugin] for step in preset.chain if step.plugin in _ADVISE_LIVE)
        self._hints = dict.fromkeys(names, f" To do so, {_LIVE[caller]}.")

    def advise(self, name: str, text: str, remedy: Mapping[str, object], kind: Kind = "diagnosis") -> None:
        super().advise(name, text + self._hints.get(name, ""), remedy, kind)
