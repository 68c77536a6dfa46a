"""Makes a control from a parameter's description, so that a plugin needs no code for the window."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from PyQt6.QtCore import QSignalBlocker, Qt
from PyQt6.QtWidgets import QDoubleSpinBox, QLineEdit, QSlider, QWidget

from rtbss.plugin import Parameter, Value

from ..model.wording import parameter_label
from .basic import button, combo, described, fill, holding, row

_SLIDER_STEPS = 200
_UNBOUNDED = 1e9


@dataclass(frozen=True)
class Control:
    widget: QWidget
    show: Callable[[Any], object]
    """Shows a value without sending it."""
    has_caption: bool = False


def make_control(parameter: Parameter, name: str, send: Callable[[Value], None]) -> Control:
    """`name` is for screen readers."""
    tip = parameter.help + ("" if parameter.live or parameter.button else " A change restarts the plugin.")
    if parameter.button or isinstance(parameter.default, bool):
        caption = parameter_label(parameter.name)
        key = button(caption, tip, send, name=name, role="small", checkable=not parameter.button)
        return Control(key, lambda value: key.setChecked(bool(value)), has_caption=True)
    if parameter.choices:
        box = combo(name, tip, lambda choice: send(str(choice)))
        return Control(box, lambda value: fill(box, [(c, c, "") for c in parameter.choices], value))
    if isinstance(parameter.default, str):
        return _text_control(described(QLineEdit(), name, tip), send)
    return _number_control(parameter, name, tip, send)


def _text_control(line: QLineEdit, send: Callable[[Value], None]) -> Control:
    def finish() -> None:
        if line.isModified():
            line.setModified(False)
            send(line.text())

    def show(value: str) -> None:
        if not line.isModified():
            line.setText(value)

    line.editingFinished.connect(finish)
    return Control(line, show)


def _number_control(parameter: Parameter, name: str, tip: str, send: Callable[[Value], None]) -> Control:
    low = -_UNBOUNDED if parameter.minimum is None else parameter.minimum
    high = _UNBOUNDED if parameter.maximum is None else parameter.maximum
    is_bounded, is_whole = -_UNBOUNDED < low < high < _UNBOUNDED, isinstance(parameter.default, int)
    smallest = min(
        (abs(n) for n in (float(parameter.default), low, (high - low) / 10) if 0 < abs(n) < _UNBOUNDED / 10),
        default=0.1,
    )
    digits = 0 if is_whole else max(1 - math.floor(math.log10(smallest)), 0 if is_bounded else 2)
    spin = described(QDoubleSpinBox(), name, tip)
    spin.setDecimals(digits)
    spin.setRange(low, high)
    spin.setSingleStep(10.0 ** -max(digits - 1, 0))
    spin.setSuffix(f" {parameter.unit}" if parameter.unit else "")
    spin.setKeyboardTracking(False)
    spin.setMinimumWidth(11 * spin.fontMetrics().averageCharWidth() + 8)
    spin.valueChanged.connect(lambda value: send(round(value) if is_whole else value))

    def show_number(value: float) -> None:
        if round(value, digits) != spin.value():  # else what is being typed would be lost
            with QSignalBlocker(spin):
                spin.setValue(value)

    if not (is_bounded and parameter.live):  # dragging would restart the plugin at every step
        return Control(spin, show_number)

    is_wide = low > 0 and high / low >= 100
    warp: Callable[[float], float] = math.log if is_wide else float
    unwarp: Callable[[float], float] = math.exp if is_wide else float
    step = (warp(high) - warp(low)) / _SLIDER_STEPS
    slider = described(QSlider(Qt.Orientation.Horizontal), f"{name} slider", tip)
    slider.setRange(0, _SLIDER_STEPS)
    slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # the keyboard has the number beside it
    slider.valueChanged.connect(lambda position: spin.setValue(unwarp(warp(low) + position * step)))

    def show_both(value: float) -> None:
        if not slider.isSliderDown():
            show_number(value)
            with QSignalBlocker(slider):
                slider.setValue(round((warp(value) - warp(low)) / step))

    return Control(holding(row(slider, spin, grow=slider)), show_both)
