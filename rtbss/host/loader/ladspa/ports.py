"""A LADSPA effect's ports, and its controls as parameters."""

import math
import re
from dataclasses import dataclass

from rtbss.host.loader.ladspa.library import Descriptor, decoded
from rtbss.plugin import Parameter, Value

_INPUT, _AUDIO = 0x1, 0x8
_BOUNDED_BELOW, _BOUNDED_ABOVE, _TOGGLED, _OF_RATE, _LOGARITHMIC, _INTEGER = (1 << bit for bit in range(6))
_DEFAULT_MASK = 0x3C0
_DEFAULT_SHARES = {0x40: 0.0, 0x80: 0.25, 0xC0: 0.5, 0x100: 0.75, 0x140: 1.0}
_DEFAULT_VALUES = {0x200: 0.0, 0x240: 1.0, 0x280: 100.0, 0x2C0: 440.0}
# Parameters are described before any rate is known, so bounds that follow the rate are shown for this one.
_NOMINAL_RATE = 48_000


@dataclass(frozen=True)
class Port:
    index: int
    name: str
    """Fit for a dotted key, and unique in the effect."""
    title: str
    is_input: bool
    is_audio: bool
    flags: int
    lower: float
    upper: float

    def bounds(self, samplerate: int) -> tuple[float, float]:
        scale = samplerate if self.flags & _OF_RATE else 1
        low = _tidy(self.lower * scale) if self.flags & _BOUNDED_BELOW else -math.inf
        high = _tidy(self.upper * scale) if self.flags & _BOUNDED_ABOVE else math.inf
        return min(low, high), max(low, high)

    def parameter(self) -> Parameter:
        low, high = self.bounds(_NOMINAL_RATE)
        number = self._default(low, high)
        if self.flags & _TOGGLED:
            return Parameter(self.name, number > 0, self.title, live=True)
        default: Value = min(max(number, low), high)
        if self.flags & _INTEGER:  # the standard has such bounds a little wide, as in -0.1 to 3.1
            low, high = (round(bound) if math.isfinite(bound) else bound for bound in (low, high))
            default = round(float(default))
        unit = re.search(r"\(([A-Za-z%]{1,9})\)", self.title)
        return Parameter(
            self.name,
            default,
            self.title,
            minimum=low if math.isfinite(low) else None,
            maximum=high if math.isfinite(high) else None,
            unit=unit[1] if unit else "Hz" if self.flags & _OF_RATE else "",
            live=True,
        )

    def default_at(self, samplerate: int) -> float:
        return self._default(*self.bounds(samplerate))

    @property
    def follows_rate(self) -> bool:
        return bool(self.flags & _OF_RATE) and not self.flags & (_TOGGLED | _INTEGER)

    def _default(self, low: float, high: float) -> float:
        kind = self.flags & _DEFAULT_MASK
        share = _DEFAULT_SHARES.get(kind)
        if share is None:
            return _DEFAULT_VALUES.get(kind, 0.0)
        if not math.isfinite(high - low):
            near = high if share > 0.5 else low
            return near if math.isfinite(near) else 0.0
        if self.flags & _LOGARITHMIC and low > 0:
            return _tidy(low * (high / low) ** share)
        return _tidy(low + (high - low) * share)


def _tidy(value: float) -> float:
    """Without the noise of float32, which would put 0.1 below a lower bound of 0.1."""
    return float(f"{value:.6g}")


def ports_of(effect: Descriptor) -> list[Port]:
    ports: dict[str, Port] = {}
    for index in range(effect.port_count):
        title, kind, hint = (
            decoded(effect.port_names[index]),
            effect.port_kinds[index],
            effect.port_hints[index],
        )
        name = "_".join(re.findall(r"[a-z0-9]+", re.sub(r"\(.*\)|\[.*\]", " ", title.lower()))) or "port"
        while name in ports:
            name += f"_{index}"
        ports[name] = Port(
            index, name, title, bool(kind & _INPUT), bool(kind & _AUDIO), hint.flags, hint.lower, hint.upper
        )
    return list(ports.values())
