"""The input's channels: which are used, how loud they are, and what is wrong with them."""

from PyQt6.QtWidgets import QCheckBox, QLineEdit, QWidget

from rtbss.frontend import ChannelState, Snapshot, parse_channels

from ..model.controller import Controller
from ..model.state import State
from ..widgets.basic import Card, column, described, discard, label, row
from ..widgets.meters import Meter
from ..widgets.theme import DARK, Theme


class ChannelRow(QWidget):
    def __init__(self, number: int) -> None:
        super().__init__()
        self.used = described(QCheckBox(str(number)), f"Channel {number}", "Use this channel.")
        self.used.setFixedWidth(self.fontMetrics().horizontalAdvance("00") + 24)
        self.meter = Meter(f"Channel {number} level")
        self.mark = label(role="warning")
        self.mark.hide()
        self.setLayout(row(self.used, self.meter, self.mark, grow=self.meter))

    def show_health(self, state: ChannelState) -> None:
        self.mark.setText(f"copy of {state.original + 1}" if state.fault == "copy" else state.fault)
        self.mark.setVisible(bool(state.fault))


class ChannelsPanel(Card):
    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self.rows: list[ChannelRow] = []
        self._controller, self._theme, self._running = controller, DARK, False
        self.typed = described(QLineEdit(), "Channels", "The channels to use, as in 2-5 or 1,3. Then Enter.")
        self.typed.setFixedWidth(12 * self.fontMetrics().averageCharWidth())
        self.typed.returnPressed.connect(self._pick_typed)
        self._list = column(spacing=1)
        self.hold(column(row(label("Channels", "heading"), None, self.typed), self._list, spacing=4))

    def set_theme(self, theme: Theme) -> None:
        self._theme = theme
        for each in self.rows:
            each.meter.set_colours(theme, theme.mixture)

    def show_state(self, state: State) -> None:
        self._running = state.running
        while len(self.rows) > state.channels:
            discard(self.rows.pop())
        while len(self.rows) < state.channels:
            self.rows.append(added := ChannelRow(len(self.rows) + 1))
            added.meter.set_colours(self._theme, self._theme.mixture)
            added.used.clicked.connect(lambda _: self._pick_ticked())
            self._list.addWidget(added)
        for index, each in enumerate(self.rows):
            each.used.setChecked(index in state.picked)
            each.used.setEnabled(state.recording is None)
        if not self.typed.hasFocus():
            self.typed.setText(_written(state.picked))
        self.typed.setEnabled(state.recording is None)
        self.setVisible(state.options.input is not None)

    def show_frame(self, snapshot: Snapshot, elapsed: float) -> None:
        sounding = self._running and not snapshot.outage
        for each, peak, rms in zip(self.rows, snapshot.channels.peak, snapshot.channels.rms, strict=False):
            each.meter.show_levels(sounding * float(peak), sounding * float(rms), elapsed)

    def show_figures(self, snapshot: Snapshot) -> None:
        for each, state in zip(self.rows, snapshot.channel_states, strict=False):
            each.show_health(state)

    def _pick_ticked(self) -> None:
        picked = [index for index, each in enumerate(self.rows) if each.used.isChecked()]
        self._controller.send(lambda commands: commands.pick(picked), "Changing the channels")

    def _pick_typed(self) -> None:
        text = self.typed.text()
        self.typed.clearFocus()
        self._controller.send(lambda commands: commands.pick(parse_channels(text)), "Changing the channels")


def _written(picked: tuple[int, ...]) -> str:
    if len(picked) > 2 and picked == tuple(range(picked[0], picked[-1] + 1)):
        return f"{picked[0] + 1}-{picked[-1] + 1}"
    return ",".join(str(channel + 1) for channel in picked)
