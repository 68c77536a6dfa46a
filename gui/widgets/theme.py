"""The colours, light and dark."""

from dataclasses import dataclass

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QGuiApplication, QPalette
from PyQt6.QtWidgets import QWidget


@dataclass(frozen=True)
class Theme:
    window: str
    card: str
    well: str
    """Behind plots and meters."""
    button: str
    line: str
    text: str
    faint: str
    disabled: str
    accent: str
    warning: str
    alarm: str
    mixture: str
    sources: tuple[str, ...]
    """Okabe and Ito's seven, which stay apart under common kinds of colour blindness, and a violet."""

    def colour(self, source: int | None) -> str:
        """None is the mixture."""
        return self.mixture if source is None else self.sources[source % len(self.sources)]


DARK = Theme(
    window="#16181d",
    card="#21242b",
    well="#0d0f12",
    button="#2b2f38",
    line="#3d424e",
    text="#e6e8ec",
    faint="#9ba3b0",
    disabled="#626a78",
    accent="#2b73c2",
    warning="#f0c242",
    alarm="#c8402a",
    mixture="#8e9bb0",
    sources=("#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#f0e442", "#3d7fe0", "#d55e00", "#a58cf0"),
)
LIGHT = Theme(
    window="#e9ebef",
    card="#f8f9fb",
    well="#ffffff",
    button="#eceef2",
    line="#c3c8d1",
    text="#1b1e24",
    faint="#59616e",
    disabled="#9aa1ad",
    accent="#1c66b8",
    warning="#8f5f00",
    alarm="#c0341d",
    mixture="#68758a",
    sources=("#d98e00", "#0072b2", "#009e73", "#c2629a", "#9c9200", "#45a8e0", "#d55e00", "#6f4fc9"),
)

_STYLE = """
QFrame[role=card] {{ background: {card}; border-radius: 6px; }}
QFrame[role=notice] {{ background: {card}; border: 1px solid {accent}; border-radius: 6px; }}
QFrame[role=fault] {{ background: {card}; border: 2px solid {alarm}; border-radius: 6px; }}
QLabel[role=faint] {{ color: {faint}; }}
QLabel[role=warning] {{ color: {warning}; }}
QLabel[role=heading] {{ font-weight: bold; }}
QLabel[role=title] {{ font-size: 20pt; }}
QPushButton {{
    background: {button}; color: {text}; border: 1px solid {line}; border-radius: 4px; padding: 4px 10px;
}}
QPushButton[role=small] {{ padding: 2px 6px; }}
QPushButton:hover {{ border-color: {faint}; }}
QPushButton:focus {{ border-color: {text}; }}
QPushButton:pressed {{ background: {line}; }}
QPushButton:checked, QPushButton[role=primary] {{ background: {accent}; color: white; }}
QPushButton[role=record]:checked {{ background: {alarm}; }}
QPushButton[role=tile] {{ background: {card}; border: 2px solid {card}; border-radius: 6px; }}
QPushButton[role=tile]:hover, QPushButton[role=tile]:focus {{ border-color: {faint}; }}
QPushButton[role=tile]:checked {{ background: {button}; border-color: {accent}; }}
QListWidget {{ background: {card}; border: none; border-radius: 6px; padding: 2px 6px; }}
QPushButton:disabled {{ background: transparent; color: {disabled}; }}
QLineEdit[role=name] {{ background: transparent; border: 1px solid transparent; font-weight: bold; }}
QLineEdit[role=name]:hover, QLineEdit[role=name]:focus {{ border-color: {line}; border-radius: 3px; }}
QCheckBox::indicator:unchecked {{ border: 1px solid {faint}; border-radius: 2px; width: 12px; height: 12px; }}
QSlider::groove:horizontal {{ height: 4px; background: {line}; border-radius: 2px; }}
QSlider::handle:horizontal {{ width: 12px; margin: -4px 0; border-radius: 6px; background: {faint}; }}
QSlider::handle:horizontal:focus, QSlider::handle:horizontal:hover {{ background: {accent}; }}
QStatusBar::item {{ border: none; }}
QProgressBar {{ background: {line}; border: none; border-radius: 3px; max-height: 6px; }}
QProgressBar::chunk {{ background: {accent}; border-radius: 3px; }}
QScrollBar {{ background: {window}; border: none; }}
QScrollBar:vertical {{ width: 13px; padding-left: 4px; }}
QScrollBar:horizontal {{ height: 12px; padding-top: 3px; }}
QScrollBar::handle {{ background: {disabled}; border-radius: 4px; }}
QScrollBar::handle:vertical {{ min-height: 28px; }}
QScrollBar::handle:horizontal {{ min-width: 28px; }}
QScrollBar::handle:hover {{ background: {faint}; }}
QScrollBar::handle:disabled, QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
"""


def named_theme(name: str) -> Theme:
    """ "light", "dark" or "system". Where the system does not say, it is dark, which suits spectrograms."""
    hints = QGuiApplication.styleHints()
    if name == "system" and hints is not None:
        return LIGHT if hints.colorScheme() == Qt.ColorScheme.Light else DARK
    return LIGHT if name == "light" else DARK


def apply_theme(theme: Theme, window: QWidget) -> None:
    role, palette = QPalette.ColorRole, QPalette(QColor(theme.button), QColor(theme.window))
    for colour, roles in (
        (theme.text, (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)),
        (theme.well, (role.Base,)),
        (theme.button if theme is LIGHT else theme.window, (role.Button,)),  # Fusion lightens it
        (theme.card, (role.AlternateBase, role.ToolTipBase)),
        (theme.faint, (role.PlaceholderText,)),
        (theme.accent, (role.Highlight,)),
        ("#ffffff", (role.HighlightedText,)),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.faint))
    window.setStyleSheet("")  # a style sheet holds on to the palette that it found
    QGuiApplication.setPalette(palette)
    window.setPalette(palette)
    window.setStyleSheet(_STYLE.format(**vars(theme)))
