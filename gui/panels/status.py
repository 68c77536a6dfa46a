"""The status bar."""

from PyQt6.QtWidgets import QLabel, QStatusBar

from rtbss.frontend import Snapshot

from ..model.state import State
from ..widgets.basic import Line, label, plain_tip


class StatusBar(QStatusBar):
    def __init__(self) -> None:
        super().__init__()
        self.setSizeGripEnabled(False)
        self.setContentsMargins(8, 0, 0, 0)
        self.doing = Line(role="faint")
        self.addWidget(self.doing, 1)
        self.delay = self._figure("From a sound to its separated source, or to your ears while you listen.")
        self.load = self._figure("Processor time of the whole program, as a share of one core.")
        self.gaps = self._figure("Times that sound was lost. Dropouts affect only what you hear.")

    def show_status(self, state: State, snapshot: Snapshot | None, doing: str, *, raw: bool) -> None:
        self.doing.setText(f"{doing}…" if doing else _situation(state, raw))
        if snapshot is None or not state.running:
            for figure in (self.delay, self.load, self.gaps):
                figure.clear()
            return
        dropouts = f", dropouts {snapshot.dropouts}" if snapshot.dropouts else ""
        self.delay.setText(f"Delay {1000 * snapshot.delay:.0f} ms")
        self.load.setText(f"Processor {snapshot.load:.0%}")
        self.gaps.setText(f"Gaps {snapshot.gaps}{dropouts}")

    def show_hint(self, text: str) -> None:
        self.doing.setText(text)
        for figure in (self.delay, self.load, self.gaps):
            figure.clear()

    def _figure(self, tip: str) -> QLabel:
        figure = label()
        figure.setToolTip(plain_tip(tip))
        figure.setMinimumWidth(self.fontMetrics().horizontalAdvance("Processor 100%") + 12)
        self.addPermanentWidget(figure)
        return figure


def _situation(state: State, raw: bool) -> str:
    if not state.running:
        return "Stopped."
    channels = "1 channel" if len(state.picked) == 1 else f"{len(state.picked)} channels"
    running = f"{channels} at {state.samplerate / 1000:g} kHz."
    if not state.monitoring:
        return f"{running} Press Listen to hear the sources, and Solo to hear just one."
    if raw:
        return f"{running} You hear the raw microphone. Press M for the separated sound."
    return f"{running} You hear the separated sound. Press M to compare it with the raw microphone."
