"""The preset, the number of sources, and the chain of plugins."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QFileDialog, QGridLayout, QMenu, QWidget

from rtbss.frontend import Snapshot, load_preset

from ..model import edits
from ..model.controller import Controller
from ..model.state import State
from ..model.wording import title_of, titled_name
from ..widgets.basic import Card, button, column, combo, discard, fill, label, plain_caption, row
from .plugin_card import CHANGING, PluginCard

_OFFERED_SOURCES = 8
_AUTOMATIC, _AS_IT_IS = 0, 1  # in the list of presets, where the rest are names and paths
_FILTER = "Presets (*.toml)"


class ChainPanel(QWidget):
    def __init__(self, controller: Controller, folder: Path) -> None:
        """`folder` has the user's own presets."""
        super().__init__()
        self.cards: dict[tuple[str, str], PluginCard] = {}
        """By id and plugin, in the order of the chain."""
        self._controller, self._folder = controller, folder
        self.sources = combo("Sources", "How many talkers or instruments there are.", self._set_sources)
        self.preset = combo("Preset", "The method of separation. Automatic suits most cases.", self._choose)
        self.add = button("Add plugin…", "Add a plugin at the end of the chain.", lambda _: self._offer())
        self.save = button("Save preset…", "Keep this chain as a preset.", lambda _: self.ask_to_save())
        self.menu = QMenu(self)
        self._about = label(role="faint", wrap=True)
        grid = QGridLayout()
        grid.setSpacing(4)
        grid.setColumnStretch(1, 1)
        for line, box in enumerate((self.sources, self.preset)):
            grid.addWidget(label(box.accessibleName(), "faint"), line, 0)
            grid.addWidget(box, line, 1)
        top = Card()
        top.hold(column(label("Separation", "heading"), grid, self._about, spacing=4))
        self._stack = column()
        self.setLayout(column(top, self._stack, row(self.add, self.save)))

    def show_state(self, state: State) -> None:
        wanted = state.options.source_count
        counts = sorted({*range(1, _OFFERED_SOURCES + 1), wanted} - {"auto"})
        offers = [(str(count), count, "") for count in counts]
        fill(self.sources, [*offers, ("Count them", "auto", "If the preset can.")], wanted)
        self._show_presets(state)
        if state.plugins:  # their descriptions take a moment to load
            self._show_cards(state)
        self.add.setEnabled(state.preset is not None)
        self.save.setEnabled(state.preset is not None)
        if self.menu.isEmpty() and state.installed:
            for heading, separates in (("Separators", True), ("Effects", False)):
                if title := self.menu.addAction(heading):
                    title.setEnabled(False)
                for name in (
                    name for name in state.installed if state.plugins[name].is_separator == separates
                ):
                    caption = plain_caption(f"   {titled_name(name)}: {state.plugins[name].summary}")
                    if action := self.menu.addAction(caption, partial(self._add, name)):
                        action.setData(name)
                self.menu.addSeparator()

    def show_figures(self, state: State, snapshot: Snapshot) -> None:
        for (step_id, _), card in self.cards.items():
            card.show_bypass(step_id in state.bypassed, snapshot.bypassed.get(step_id, ""))

    def ask_to_open(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Open a preset", str(self._folder), _FILTER)[0]:
            self._choose(path)

    def ask_to_save(self) -> None:
        with suppress(OSError):  # the dialog then starts elsewhere
            self._folder.mkdir(parents=True, exist_ok=True)
        dialog = QFileDialog(self, "Save the preset", str(self._folder), _FILTER)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("toml")
        dialog.fileSelected.connect(lambda path: self._controller.send(lambda d: d.save_preset(Path(path))))
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _show_presets(self, state: State) -> None:
        chosen = None if state.options.preset is None else load_preset(state.options.preset)
        automatic = (
            f"Automatic: {title_of(state.preset.name)}" if state.preset and chosen is None else "Automatic"
        )
        items: list[tuple[str, object, str]] = [(automatic, _AUTOMATIC, "Pick by the channels and sources.")]
        items += [
            (titled_name(Path(key).stem), key, description) for key, description in state.presets.items()
        ]
        current: object = _AUTOMATIC
        if chosen is not None:
            current = next((key for text, key, _ in items if text == titled_name(chosen.name)), _AS_IT_IS)
            if current == _AS_IT_IS:
                items.append((chosen.name, _AS_IT_IS, chosen.description))
        fill(self.preset, items, current)
        self._about.setText(state.preset.description if state.preset else "")
        self._about.setVisible(bool(self._about.text()))

    def _show_cards(self, state: State) -> None:
        steps = {(step.id, step.plugin): step for step in (state.preset.chain if state.preset else ())}
        if list(steps) != list(self.cards):
            for key in self.cards.keys() - steps.keys():
                discard(self.cards[key])
            self.cards = {
                key: self.cards.get(key) or PluginCard(self._controller, step, state.plugins[step.plugin])
                for key, step in steps.items()
            }
            for card in self.cards.values():
                self._stack.removeWidget(card)
                self._stack.addWidget(card)
        for index, (key, step) in enumerate(steps.items()):
            self.cards[key].show_step(
                step, running=state.running, is_first=index == 0, is_last=index == len(steps) - 1
            )

    def _choose(self, key: object) -> None:
        if key != _AS_IT_IS:
            self._controller.send(
                lambda commands: commands.choose(key if isinstance(key, str) else None), CHANGING
            )

    def _set_sources(self, count: object) -> None:
        sources = count if isinstance(count, int) else "auto"
        self._controller.send(lambda commands: commands.set_sources(sources), CHANGING)

    def _offer(self) -> None:
        self.menu.popup(self.add.mapToGlobal(self.add.rect().bottomLeft()))

    def _add(self, plugin: str) -> None:
        self._controller.send(lambda commands: commands.edit(partial(edits.added, plugin=plugin)), CHANGING)
