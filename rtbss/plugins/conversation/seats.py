"""Groups bearings into seats, follows each as its talker moves, and opens a new one for a new voice.

Distances between directions are given in radians: the root mean square difference of the delays, over
the array's radius.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.compiled import kernel
from rtbss.plugins.conversation.bearings import Bearing
from rtbss.plugins.conversation.cells import Delays


LONG_AGO = -10.0  # s
_VAGUEST = 0.6
_WEAKEST, _CLEAR = 0.7, 3.0  # the support at which a bearing begins to count, and counts in full
_CLEAR_PER_RADIAN = 30
_ECHO_ANGLE, _ECHO_WEIGHT, _STRONGEST_ECHO = 0.45, 0.1, 7
_NARROWEST_GATE, _WIDEST_GATE = 0.1, 0.28
_SWAYS, _SWAY_MEMORY = 5.0, 100
_DOUBT, _INWARD = 1.5, 1.0
_CANDIDATE_GATE = 0.14
_LEAST_ERROR = 0.03
_WALKING, _SETTLED, _LONGEST_WALK = 0.2, 25, 8.0
_STRIDES = 3.0
_STILL_SPEED = 0.04  # radians a second
_SPEED_SECONDS, _SPEED_MEMORY = 1.0, 8.0
_FURTHEST_WALK = 1.5
_CANDIDATES, _CANDIDATE_MEMORY = 12, 20.0
_EVIDENCE_TO_MOVE, _EVIDENCE_ALONE, _EVIDENCE_IN_OVERLAP = 1.0, 1.8, 3.0
_VOICING_NEEDED, _VOICED_SHARE = 1.0, 0.17
_NOISE_EVIDENCE = 8
_SLOW = 4.0  # s
_RECENT = 0.5  # s
_RESOLVED = 0.12  # ms: two sounds this far apart give bearings at one or the other, never between


@dataclass
class Seat:
    delays: Delays
    heard: NDArray[np.bool_]
    variance: float
    last_heard: float
    evidence: float = 0.0
    """Blocks of clear sound from here. It fades while the seat is only a candidate."""
    voicing: float = 0.0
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
    origin: "Seat | None" = None
    """Where and when it was opened."""
    has_walked: bool = False
    extent: float = 0.0
    """The furthest that it has been from there, in radians."""

    def walk(self, seconds: float) -> float:
        """How far its talker may have gone in that time. A sway or a lean is no walk."""
        return min(self.speed * seconds, _STRIDES * self.extent) if self.speed > _WALKING / 2 else 0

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
        return min(max(_SWAYS * self.sway, _NARROWEST_GATE), _WIDEST_GATE)


@kernel("f8(f8[:], f8[:], b1[:], f8)")
def _distance(a: Delays, b: Delays, both: NDArray[np.bool_], slack: float) -> float:
    first, second = a[both], b[both]
    if len(first) < 2:
        return 1e9
    inward = abs(first.std() - second.std())
    return max((first - second).var() - inward**2 + max(inward - slack, 0) ** 2, 0) ** 0.5


def _apart(a: Seat | Bearing, b: Seat | Bearing, slack: float = 0) -> float:
    """In ms, over the microphones that hear both.

    Reverberation shrinks all delays alike, so up to `slack` ms of such a difference is forgiven.
    """
    return float(_distance(a.delays, b.delays, a.heard & b.heard, slack))


class Seating:
    def __init__(self, most: int) -> None:
        self.most = most
        self.seats: list[Seat] = []
        self.is_open = True
        """Whether a new voice may have a seat."""
        self.is_overfull = False
        self.stranger: Seat | None = None
        """The candidate that the last bearing spoke for, unless that may be a known talker's doing."""
        self.now = 0.0
        self._radius = 1.0
        self._noted = 0.0
        self._candidates: list[Seat] = []

    def hear(
        self, bearing: Bearing | None, voicing: Callable[[], float], seconds: float, radius: float
    ) -> int | None:
        """Take the bearing of the next block, which lasts `seconds`. Returns its seat, if it has one.

        `voicing` says, from 0 to 1, whether a voice comes from there. Only a stranger is asked.
        """
        self.now += seconds
        self.stranger = None
        if bearing is None or bearing.support <= _WEAKEST:
            return None
        self._radius = max(radius, float(bearing.delays[bearing.heard].std()), 1e-3)
        vagueness = bearing.variance**0.5 / self._radius
        clear = _CLEAR + _CLEAR_PER_RADIAN * min(vagueness, 0.1)  # sharp bearings seldom agree by chance
        weight = min((bearing.support - _WEAKEST) / (clear - _WEAKEST), 1) * (1 - vagueness / _VAGUEST)
        if weight <= 0:
            return None
        index = self._nearest(self.seats, bearing, _WIDEST_GATE)
        if index is not None:
            self._follow(self.seats[index], bearing, weight)
            return self._join_if_walked(index)
        is_echo = self._is_echo(bearing)
        weight *= _ECHO_WEIGHT if is_echo else 1
        candidate = self._note_candidate(bearing, weight)
        candidate.voicing += weight**0.5 * voicing()
        if self._is_blend(candidate):
            return None
        index = self._settle(candidate)
        if index is None and not is_echo:
            self.stranger = candidate
        return index

    def rewind(self) -> None:
        """For a second pass: everyone is back where they were first heard."""
        self.now, self._noted, self._candidates = 0.0, 0.0, []
        for seat in self.seats:
            if seat.origin and seat.has_walked:
                seat.delays = seat.origin.delays
            seat.last_heard, seat.marks, seat.origin = LONG_AGO, [], None

    def is_anyone_speaking(self) -> bool:
        return any(self.now - seat.last_heard < _RECENT / 2 for seat in self.seats)

    def nearest(self, place: Seat | Bearing) -> int:
        return int(np.argmin([_apart(seat, place) for seat in self.seats]))

    def known(self) -> list[Delays]:
        """The directions that a bearing may well have."""
        strongest = sorted(self._candidates, key=lambda candidate: -candidate.evidence)[:3]
        recent = sorted(self.seats, key=lambda seat: -seat.last_heard)[:4]
        return [seat.delays for seat in recent + strongest]

    def _nearest(self, seats: list[Seat], bearing: Bearing, widest: float) -> int | None:
        doubt = _DOUBT * bearing.variance**0.5
        angles = [_apart(seat, bearing, _INWARD * (doubt + seat.doubt)) / self._radius for seat in seats]
        for index in np.argsort(angles).tolist()[:2]:
            seat = seats[index]
            walk = seat.speed * min(self.now - seat.last_heard + 0.2, _RECENT)
            if angles[index] < np.hypot(min(seat.gate, widest) + walk, doubt / self._radius):
                return int(index)
        return None

    def _follow(self, seat: Seat, bearing: Bearing, weight: float) -> None:
        """A Kalman filter for a random walk, whose steps are as long as the talker's have lately been."""
        elapsed = min(self.now - seat.last_heard, 2)
        seat.variance += (
            elapsed * 0.25 * (max(seat.speed, min(_STILL_SPEED, 1.5 * seat.sway)) * self._radius) ** 2
        )
        error = (bearing.variance + (_LEAST_ERROR * self._radius) ** 2) / weight
        gain = seat.variance / (seat.variance + error)
        both = seat.heard & bearing.heard
        steps = bearing.delays - seat.delays
        steps -= steps[both].mean()
        if seat.evidence:
            share = (
                weight**2 * min(seat.doubt**2 / bearing.variance, 1) / min(seat.evidence + 1, _SWAY_MEMORY)
            )
            seat.sway += share * (min(float(steps[both].std()) / self._radius, 3 * seat.sway) - seat.sway)
        seat.delays = seat.delays + steps * np.where(both, gain, bearing.heard)
        seat.heard = seat.heard | bearing.heard
        seat.variance *= 1 - gain
        seat.doubt += gain * (bearing.variance**0.5 - seat.doubt)
        seat.last_heard = self.now
        seat.evidence += weight
        self._measure_speed(seat, weight * min(elapsed, 0.1))

    def _measure_speed(self, seat: Seat, spoken: float) -> None:
        seat.speed *= 1 - spoken / _SPEED_MEMORY
        if seat.evidence < 2:
            return
        while len(seat.marks) > 1 and self.now - seat.marks[1].last_heard > _SPEED_SECONDS:
            del seat.marks[0]
        if seat.marks:
            mark = seat.marks[0]
            moved = _apart(mark, seat, _INWARD * (seat.doubt + mark.doubt)) / self._radius - _LEAST_ERROR
            speed = 2 * moved / max(self.now - mark.last_heard, _SPEED_SECONDS / 2)
            seat.speed = min(max(seat.speed, speed), 1)
            seat.extent = max(seat.extent, _apart(seat.origin or mark, seat) / self._radius)
        seat.marks.append(Seat(seat.delays, seat.heard, seat.variance, self.now, doubt=seat.doubt))

    def _note_candidate(self, bearing: Bearing, weight: float) -> Seat:
        for candidate in self._candidates:
            fade = np.exp((self._noted - self.now) / _CANDIDATE_MEMORY)
            candidate.evidence *= fade
            candidate.voicing *= fade
            candidate.rivalry *= fade
        self._noted = self.now
        index = self._nearest(self._candidates, bearing, _CANDIDATE_GATE)
        if index is None:
            self._candidates.sort(key=lambda candidate: -candidate.evidence)
            unknown = Seat(bearing.delays, bearing.heard, self._radius**2, self.now, began=self.now)
            self._candidates[_CANDIDATES - 1 :], index = [unknown], -1
        candidate = self._candidates[index]
        self._follow(candidate, bearing, weight)
        candidate.rivalry += weight * self.is_anyone_speaking()
        return candidate

    def _settle(self, candidate: Seat) -> int | None:
        """Give a candidate that has been heard enough to whoever could have walked there, or a new seat."""
        if candidate.evidence < _EVIDENCE_TO_MOVE:
            return None
        index = self._walker(candidate)
        if index is None:
            rivalry = candidate.rivalry / candidate.evidence
            needed = _EVIDENCE_ALONE + rivalry * (_EVIDENCE_IN_OVERLAP - _EVIDENCE_ALONE)
            needed *= 1 + 0.5 * min(max(self.now - candidate.began - 1, 0) / _SLOW, 1)  # echoes add up too
            if candidate.evidence < needed or not candidate.is_voice or not self.is_open:
                return None
            free = [index for index, seat in enumerate(self.seats) if not seat.is_taken]
            if len(self.seats) == self.most and not free:
                self.is_overfull = True
                return self.nearest(candidate)
            index = free[0] if free else len(self.seats)
            candidate.speed, candidate.origin = 0, replace(candidate, marks=[])
            self.seats[index : index + 1] = [candidate]
        else:
            seat = self.seats[index]
            seat.delays, seat.variance, seat.last_heard = candidate.delays, candidate.variance, self.now
            seat.marks.clear()
        self._candidates = [other for other in self._candidates if other is not candidate]
        return index

    def _walker(self, candidate: Seat) -> int | None:
        best, found = 1.0, None
        for index, seat in enumerate(self.seats):
            away = self.now - seat.last_heard
            reach = min(seat.gate + seat.walk(away + 0.2), _FURTHEST_WALK)
            share = (
                _apart(seat, candidate, 2 * _INWARD * (seat.doubt + candidate.doubt)) / self._radius / reach
            )
            if share < best:
                best, found = share, index
        return found

    def _is_blend(self, candidate: Seat) -> bool:
        """Whether it lies between two people who are speaking, as their sum does on a small array."""
        speaking = [seat for seat in self.seats if self.now - seat.last_heard < 3 * _RECENT]
        for a, b in combinations(speaking, 2):
            span = _apart(a, b)
            if span < _RESOLVED and _apart(a, candidate) + _apart(candidate, b) < 1.2 * span:
                return True
        return False

    def _is_echo(self, bearing: Bearing) -> bool:
        """Whether it is close to someone who is speaking and keeps still, as their image in a table is."""
        return bearing.support < _STRONGEST_ECHO and any(
            self.now - seat.last_heard < 2 * _RECENT
            and seat.speed < _WALKING
            and _apart(seat, bearing) < _ECHO_ANGLE * self._radius
            for seat in self.seats
        )

    def _join_if_walked(self, index: int) -> int:
        """A seat that turns out to move may be someone's who walked there between two sentences."""
        seat = self.seats[index]
        if seat.speed < _WALKING:
            return index
        is_news, seat.has_walked = not seat.has_walked, True
        for place, other in enumerate(self.seats):
            has_met = (
                other.speed > _WALKING
                and self.now - other.last_heard > 2 * _RECENT
                and _apart(other, seat) < _WIDEST_GATE * self._radius
            )
            if has_met or (is_news and place < index and self._could_have_walked(other, seat)):
                kept, freed = sorted((place, index))
                evidence, origin = seat.evidence + other.evidence, self.seats[kept].origin
                self.seats[kept] = replace(seat, evidence=evidence, origin=origin, extent=_FURTHEST_WALK)
                self.seats[freed] = Seat(seat.delays, np.zeros_like(seat.heard), 0.0, LONG_AGO)
                return kept
        return index

    def _could_have_walked(self, earlier: Seat, later: Seat) -> bool:
        if later.origin is None or (earlier.speed < _WALKING / 2 and earlier.evidence > _SETTLED):
            return False
        away = later.origin.last_heard - earlier.last_heard
        reach = min(_WIDEST_GATE + 1.5 * max(later.speed, earlier.speed) * away, _FURTHEST_WALK)
        return 0 < away < _LONGEST_WALK and _apart(earlier, later.origin) < reach * self._radius
