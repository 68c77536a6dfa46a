"""Groups bearings into seats, and opens a new seat for a new voice."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from rtbss.plugins.conversation.bearings import Bearing
from rtbss.plugins.conversation.cells import Delays
from rtbss.plugins.conversation.seat import LONG_AGO, WALKING, WIDEST_GATE, Seat, apart

_RECENT = 0.5  # s
# A bearing counts from nothing to one block of evidence, by its support and its error in radians.
_WEAKEST, _CLEAR, _CLEAR_PER_RADIAN, _VAGUEST = 0.7, 3.0, 30, 0.6
_DOUBT = 1.5  # standard deviations of a bearing that widen a gate
# A bearing that is no seat's goes to a candidate, which needs this much evidence.
_EVIDENCE_TO_MOVE, _EVIDENCE_ALONE, _EVIDENCE_IN_OVERLAP = 1.0, 1.8, 3.0
_SLOW, _FADED = 4.0, 0.3  # s over which it comes to need more, and the evidence at which it begins anew
_CANDIDATES, _CANDIDATE_MEMORY, _CANDIDATE_GATE = 12, 20.0, 0.14  # a count, seconds, radians
_ECHO_ANGLE, _ECHO_WEIGHT, _STRONGEST_ECHO = 0.45, 0.1, 7
_RESOLVED = 0.12  # ms: two sounds this far apart give bearings at one or the other, never between
_FURTHEST_WALK, _LONGEST_WALK = 1.5, 8.0  # in silence: radians, and seconds
_SETTLED = 25  # the evidence after which a seat that has never moved is not thought to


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
        index = self._nearest(self.seats, bearing, WIDEST_GATE)
        if index is not None:
            self.seats[index].follow(bearing, weight, self.now, self._radius)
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
        return int(np.argmin([apart(seat, place) for seat in self.seats]))

    def known(self) -> list[Delays]:
        """The directions that a bearing may well have."""
        strongest = sorted(self._candidates, key=lambda candidate: -candidate.evidence)[:3]
        recent = sorted(self.seats, key=lambda seat: -seat.last_heard)[:4]
        return [seat.delays for seat in recent + strongest]

    def _nearest(self, seats: list[Seat], bearing: Bearing, widest: float) -> int | None:
        doubt = _DOUBT * bearing.variance**0.5
        angles = [apart(seat, bearing, doubt + seat.doubt) / self._radius for seat in seats]
        for index in np.argsort(angles).tolist()[:2]:
            seat = seats[index]
            walk = seat.speed * min(self.now - seat.last_heard + 0.2, _RECENT)
            if angles[index] < np.hypot(min(seat.gate, widest) + walk, doubt / self._radius):
                return int(index)
        return None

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
        if candidate.evidence < _FADED and self.now - candidate.last_heard > _SLOW:
            candidate.began = self.now
        candidate.follow(bearing, weight, self.now, self._radius)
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
            if candidate.evidence < needed or not candidate.is_voice:
                return None
            free = [index for index, seat in enumerate(self.seats) if not seat.is_taken]
            if len(self.seats) == self.most and not free:
                self.is_overfull = True
                return self.nearest(candidate)
            if not self.is_open:
                return None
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
            share = apart(seat, candidate, 2 * (seat.doubt + candidate.doubt)) / self._radius / reach
            if share < best:
                best, found = share, index
        return found

    def _is_blend(self, candidate: Seat) -> bool:
        """Whether it lies between two people who are speaking, as their sum does on a small array."""
        speaking = [seat for seat in self.seats if self.now - seat.last_heard < 3 * _RECENT]
        for a, b in combinations(speaking, 2):
            span = apart(a, b)
            if span < _RESOLVED and apart(a, candidate) + apart(candidate, b) < 1.2 * span:
                return True
        return False

    def _is_echo(self, bearing: Bearing) -> bool:
        """Whether it is close to someone who is speaking and keeps still, as their image in a table is."""
        return bearing.support < _STRONGEST_ECHO and any(
            self.now - seat.last_heard < 2 * _RECENT
            and seat.speed < WALKING
            and apart(seat, bearing) < _ECHO_ANGLE * self._radius
            for seat in self.seats
        )

    def _join_if_walked(self, index: int) -> int:
        """A seat that turns out to move may be someone's who walked there between two sentences."""
        seat = self.seats[index]
        if seat.speed < WALKING:
            return index
        is_news, seat.has_walked = not seat.has_walked, True
        for place, other in enumerate(self.seats):
            has_met = (
                other.speed > WALKING
                and self.now - other.last_heard > 2 * _RECENT
                and apart(other, seat) < WIDEST_GATE * self._radius
            )
            if has_met or (is_news and place < index and self._could_have_walked(other, seat)):
                kept, freed = sorted((place, index))
                evidence, origin = seat.evidence + other.evidence, self.seats[kept].origin
                began = min(seat.began, other.began)
                self.seats[kept] = replace(
                    seat, evidence=evidence, origin=origin, began=began, extent=_FURTHEST_WALK
                )
                self.seats[freed] = Seat(seat.delays, np.zeros_like(seat.heard), 0.0, LONG_AGO)
                return kept
        return index

    def _could_have_walked(self, earlier: Seat, later: Seat) -> bool:
        if later.origin is None or (earlier.speed < WALKING / 2 and earlier.evidence > _SETTLED):
            return False
        away = later.origin.last_heard - earlier.last_heard
        reach = min(WIDEST_GATE + 1.5 * max(later.speed, earlier.speed) * away, _FURTHEST_WALK)
        return 0 < away < _LONGEST_WALK and apart(earlier, later.origin) < reach * self._radius
