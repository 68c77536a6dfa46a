"""The menus, which also hold every keyboard shortcut."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING

from PyQt6.QtGui import QAction, QActionGroup
from PyQt6.QtWidgets import QMenu, QMenuBar, QMessageBox

from rtbss.frontend import DEMO

from .model.settings import THEMES

if TYPE_CHECKING:
    from .window import Window

_KEYED_SOURCES = 9
_FIRST_STEPS = """\
1. Choose a microphone array as the input, or the demo.
2. Set Sources to the number of talkers, and let them talk for ten seconds.
3. Put on headphones, press Listen, and press Solo in a track.
4. Press Record to keep each source as a file of its own."""


def menu_bar(window: "Window") -> QMenuBar:
    bar = QMenuBar()
    file, sound, view, helping = (QMenu(title, bar) for title in ("&File", "&Sound", "&View", "&Help"))
    for menu in (file, sound, view, helping):
        bar.addMenu(menu)

    _add(file, "&Open a file…", "Ctrl+O", window.inputs.ask_for_file)
    _add(file, "Play the &demo", "Ctrl+D", partial(window.inputs.open, DEMO))
    _add(file, "&Look for devices", "", window.inputs.rescan)
    file.addSeparator()
    _add(file, "Open a &preset…", "Ctrl+P", window.chain.ask_to_open)
    _add(file, "&Save the preset…", "Ctrl+S", window.chain.save.click)
    file.addSeparator()
    _add(file, "&Keep recordings in…", "", window.recorder.ask_for_folder)
    _add(file, "Open the &recording's folder", "Ctrl+E", window.recorder.open_folder)
    file.addSeparator()
    _add(file, "&Quit", "Ctrl+Q", window.close)

    _add(sound, "&Start or stop", "F5", window.inputs.run.click)
    _add(sound, "&Listen", "L", window.monitor.listen.click)
    _add(sound, "Raw &microphone or separated", "M", window.monitor.raw.click)
    _add(sound, "&Record", "R", window.recorder.record.click)
    for title, modifier, switch in (("S&olo", "", "solo"), ("M&ute", "Ctrl+", "mute")):
        sound.addMenu(each := QMenu(title, sound))
        for number in range(1, _KEYED_SOURCES + 1):
            _add(each, f"Source {number}", f"{modifier}{number}", partial(_press, window, number - 1, switch))

    themes = QActionGroup(view)
    for name in THEMES:
        action = _add(view, f"&{name.capitalize()} colours", "", partial(window.set_theme, name))
        action.setCheckable(True)
        action.setChecked(name == window.settings.theme)
        themes.addAction(action)
    view.addSeparator()
    _add(view, "Dismiss the &message", "Esc", window.banner.dismiss.click)

    about = f"rtbss {version('rtbss')}\nThis window uses PyQt6, which is under the GPL, version 3."
    _add(helping, "&First steps", "F1", lambda: QMessageBox.information(window, "First steps", _FIRST_STEPS))
    _add(helping, "&About", "", lambda: QMessageBox.about(window, "About rtbss", about))
    return bar


def _add(menu: QMenu, title: str, keys: str, act: Callable[[], object]) -> QAction:
    action = QAction(title, menu)
    action.setShortcut(keys)
    action.setAutoRepeat(False)
    action.triggered.connect(lambda _: act())
    menu.addAction(action)
    return action


def _press(window: "Window", index: int, switch: str) -> None:
    if index < len(window.tracks.sources):
        getattr(window.tracks.sources[index], switch).click()
