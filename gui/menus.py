"""The menus, which also hold every keyboard shortcut."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING

from PyQt6.QtGui import QAction, QActionGroup
from PyQt6.QtWidgets import QMenu, QMenuBar, QMessageBox

from .model.settings import THEMES

if TYPE_CHECKING:
    from .window import Window

_KEYED_SOURCES = 9
_SKIP_SECONDS = 5
_FIRST_STEPS = """\
1. On the home page, pick what you are recording, choose the microphone, and press Start.
2. Let everyone speak. Put on headphones, press Listen, and press Solo in a track.
3. Press Record, and press it again when you are done.
4. Press Review to play the recording, name the people, and export their tracks.

To separate a file, drop it on the window."""


def menu_bar(window: "Window") -> QMenuBar:
    bar = QMenuBar()
    titles = ("&File", "&Live", "&Review", "&View", "&Help")
    file, live, review, view, helping = menus = [QMenu(title, bar) for title in titles]
    for menu in menus:
        bar.addMenu(menu)

    _add(file, "&Home", "Alt+Home", window.show_home)
    _add(file, "Separate a &file…", "Ctrl+O", window.workflow.ask_for_files)
    _add(file, "&Open a recording…", "Ctrl+Shift+O", window.workflow.ask_for_recording)
    _add(file, "Play the &demo", "Ctrl+D", window.home.play_demo)
    _add(file, "&Look for devices", "", window.inputs.rescan)
    file.addSeparator()
    _add(file, "Open a &preset…", "Ctrl+P", window.chain.ask_to_open)
    _add(file, "&Save the preset…", "Ctrl+S", window.chain.save.click)
    _add(file, "Set&up…", "Ctrl+,", window.ask_for_setup)
    file.addSeparator()
    _add(file, "&Keep recordings in…", "", window.recorder.ask_for_folder)
    _add(file, "Show the &recording's folder", "Ctrl+E", window.show_folder)
    file.addSeparator()
    _add(file, "&Quit", "Ctrl+Q", lambda: window.workflow.lets_close() and window.close())

    _add(live, "&Start or stop", "F5", window.inputs.run.click)
    _add(live, "&Listen", "L", window.monitor.listen.click)
    _add(live, "Raw &microphone or separated", "M", window.monitor.raw.click)
    _add(live, "&Record", "R", window.recorder.record.click)
    _add(live, "Save the m&odel…", "", window.ask_to_save_model)
    _add_switches(live, lambda: window.tracks.sources)

    transport = window.review.transport
    _add(review, "&Play or pause", "Space", transport.play.click)
    for title, key, seconds in (("&Back", "Left", -_SKIP_SECONDS), ("&Forward", "Right", _SKIP_SECONDS)):
        skip = _add(review, f"{title} {_SKIP_SECONDS} s", key, partial(window.review.skip, seconds))
        skip.setAutoRepeat(True)
    _add(review, "&To the start", "Home", partial(window.review.seek, 0))
    _add(review, "&Loop", "O", transport.loop.click)
    _add(review, "&Raw or separated", "M", transport.raw.click)
    _add_switches(review, lambda: window.review.rows)
    review.addSeparator()
    _add(review, "Zoom &in", "+", transport.closer.click).setShortcuts(["+", "="])  # + may need Shift
    _add(review, "Zoom o&ut", "-", transport.farther.click)
    _add(review, "Show &all", "0", transport.whole.click)
    review.addSeparator()
    _add(review, "Separate a&gain…", "", window.workflow.again)
    _add(review, "&Export…", "Ctrl+Shift+E", window.workflow.ask_to_export)

    def follow_page() -> None:
        """The two menus share keys, so only that of the page on show may have them."""
        for menu, page in ((live, window.live), (review, window.review)):
            for action in menu.findChildren(QAction):
                action.setEnabled(window.pages.currentWidget() is page)

    window.pages.currentChanged.connect(follow_page)
    follow_page()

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


def _add_switches(menu: QMenu, tracks: Callable[[], Sequence[object]]) -> None:
    def press(index: int, switch: str) -> None:
        if index < len(tracks()):
            getattr(tracks()[index], switch).click()

    for title, modifier, switch in (("Solo", "", "solo"), ("Mute", "Ctrl+", "mute")):
        menu.addMenu(each := QMenu(title, menu))
        for number in range(1, _KEYED_SOURCES + 1):
            _add(each, f"Track {number}", f"{modifier}{number}", partial(press, number - 1, switch))
