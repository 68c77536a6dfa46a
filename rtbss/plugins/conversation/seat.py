"""One talker's place, and how it follows them.

Distances between directions are given in radians: the root mean square difference of the delays, over
the array's radius.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.conversation.bearings import Bearing
from rtbss.plugins.conversation.cells import Delays

LONG_AGO = -10.0  # s
WALKING, _STILL_SPEED = 0.2, 0.04  # radians a second
_NARROWEST_GATE, WIDEST_GATE = 0.1, 0.28  # radians: 6 and 16 degrees
_SWAYS, _SWAY_MEMORY = 5.0, 100  # sways in a gate, and blocks
_MIN_ERROR = 0.03  # radians, of any bearing
_SPEED_SECONDS, _SPEED_MEMORY = 1.0, 8.0  # speed is measured over the first, and kept for the second
_STRIDES = 3.0  # in silence, nobody goes further than this many times what they have been heard to
_VOICING_NEEDED, _VOICED_SHARE = 1.0, 0.17
_NOISE_EVIDENCE = 8


@dataclass
class Seat:
    delays: Delays
    heard: NDArray[np.bool_]
    """The microphones whose delay is known."""
    variance: float
    """Of each delay, in ms squared."""
    last_heard: float
    """In seconds, as all times are."""
    evidence: float = 0.0
    """Blocks of clear sound from here. It fades while the seat is only a candidate."""
    voicing: float = 0.0
    """The part of `evidence` that was a voice."""
    speed: float = 0.0
    """How fast its talker has lately moved, in radians a second."""
    rivalry: float = 0.0
    """The part of `evidence` that came while a known talker spoke too."""
    doubt: float = 0.0
    """The error of its recent bearings, in ms."""
    sway: float = 0.02
    """The mean distance of its clear bearings, in radians. A loudspeaker has less than a head."""
    marks: list["Seat"] = field(default_factory=list)
    """Where it was during the last second or two of its speech."""
    began: float = 0.0
    """When it was first heard."""
    origin: "Seat | None" = None
    """Where and when it was opened."""
    has_walked: bool = False
    extent: float = 0.0
    """The furthest that it has been from there, in radians."""

    def walk(self, seconds: float) -> float:
        """How far its talker may have gone in that time. A sway or a lean is no walk."""
        return min(self.speed * seconds, _STRIDES * self.extent) if self.speed > WALKING / 2 else 0

    @property
    def is_voice(self) -> bool:
        return self.voicing >= max(_VOICING_NEEDED, _VOICED_SHARE * self.evidence)

    @property
    def is_noise(self) -> bool:
        return self.evidence > _NOISE_EVIDENCE and self.voicing < _VOICED_SHARE / 2 * self.evidence

    @property
    def is_taken(self) -> bool:
        """False once its talker has turned out to be an earlier seat's."""
        return bool(self.heard.any())

    @property
    def gate(self) -> float:
        """How far a bearing may be and still be this talker's, in radians."""
        return min(max(_SWAYS * self.sway, _NARROWEST_GATE), WIDEST_GATE)

    def follow(self, bearing: Bearing, weight: float, now: float, radius: float) -> None:
        """A Kalman filter for a random walk, whose steps are as long as the talker's have lately been."""
        elapsed = min(now - self.last_heard, 2)
        self.variance += elapsed * 0.25 * (max(self.speed, min(_STILL_SPEED, 1.5 * self.sway)) * radius) ** 2
        error = (bearing.variance + (_MIN_ERROR * radius) ** 2) / weight
        gain = self.variance / (self.variance + error)
        both = self.heard & bearing.heard
        steps = bearing.delays - self.delays
        steps -= steps[both].mean()
        if self.evidence:
            share = (
                weight**2 * min(self.doubt**2 / bearing.variance, 1) / min(self.evidence + 1, _SWAY_MEMORY)
            )
            self.sway += share * (min(float(steps[both].std()) / radius, 3 * self.sway) - self.sway)
        self.delays = self.delays + steps * np.where(both, gain, bearing.heard)
        self.heard = self.heard | bearing.heard
        self.variance *= 1 - gain
        self.doubt += gain * (bearing.variance**0.5 - self.doubt)
        self.last_heard = now
        self.evidence += weight
        self._measure_speed(weight * min(elapsed, 0.1), radius)

    def _measure_speed(self, spoken: float, radius: float) -> None:
        now = self.last_heard
        self.speed *= 1 - spoken / _SPEED_MEMORY
        if self.evidence < 2:
            return
        while len(self.marks) > 1 and now - self.marks[1].last_heard > _SPEED_SECONDS:
            del self.marks[0]
        if self.marks:
            mark = self.marks[0]
            moved = apart(mark, self, self.doubt + mark.doubt) / radius - _MIN_ERROR
            speed = 2 * moved / max(now - mark.last_heard, _SPEED_SECONDS / 2)
            self.speed = min(max(self.speed, speed), 1)
            self.extent = max(self.extent, apart(self.origin or mark, self) / radius)
        self.marks.append(Seat(self.delays, self.heard, self.variance, now, doubt=self.doubt))


@kernel("f8(f8[:], f8[:], b1[:], f8)")
def _distance(a: Delays, b: Delays, both: NDArray[np.bool_], slack: float) -> float:
    first, second = a[both], b[both]
    if len(first) < 2:
        return 1e9
    inward = abs(first.std() - second.std())
    return max((first - second).var() - inward**2 + max(inward - slack, 0) ** 2, 0) ** 0.5


def apart(a: Seat | Bearing, b: Seat | Bearing, slack: float = 0) -> float:
    """In ms, over the microphones that hear both.

    Reverberation shrinks all delays alike, so up to `slack` ms of such a difference is forgiven.
    """
    return float(_distance(a.delays, b.delays, a.heard & b.heard, slack))
