"""An order of moves that brings every box to its goal, with as few parked as it can find.

This is rearrangement on a dependency graph (Han, Stiffler, Krontiris, Bekris and Yu, 2018): a box
waits for those in its way, and each cycle of waiting is broken by parking one box in a buffer.
Nothing here knows geometry. A place is any hashable value, and `Obstructions` does the rest.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import combinations, islice
from typing import Generic, NamedTuple, Protocol, TypeVar

Place = TypeVar("Place", bound=Hashable)

MOST_STATES = 2000
SPOTS_TRIED = 3  # for each box that might be parked


class Step(NamedTuple, Generic[Place]):
    item: str
    to: Place


class Obstructions(Protocol[Place]):
    def blocks(self, other: str, there: Place, item: str, place: Place) -> bool:
        """Whether `other`, standing `there`, keeps `item` from being taken or put at `place`."""

    def spots(self, item: str, places: Mapping[str, Place]) -> Iterable[Place]:
        """Where `item` could be parked, the best first. Other boxes may block any of them."""

    def allows(self, step: Step[Place], places: Mapping[str, Place]) -> bool:
        """False for a step that is known to fail with the boxes at these places."""


class Stuck(Exception):
    """There is no order. `item` could not be brought to its goal, with `blockers` in its way."""

    def __init__(self, item: str, blockers: list[str], has_room: bool) -> None:
        super().__init__(item)
        self.item, self.blockers, self.has_room = item, blockers, has_room


def find_order(
    starts: Mapping[str, Place], goals: Mapping[str, Place], known: Obstructions[Place]
) -> list[Step[Place]]:
    """The moves, by depth-first search. Every box has a goal, which may be its start."""
    search = _Search(goals, known)
    paths: list[tuple[dict[str, Place], list[Step[Place]], Iterator[Step[Place]]]] = []
    paths.append((dict(starts), [], search.next_steps(starts)))
    seen, nearest = {tuple(starts.values())}, dict(starts)
    while paths and len(seen) < MOST_STATES:
        places, steps, options = paths[-1]
        if not search.pending(places):
            return search.shortened(starts, steps)
        if (step := next(options, None)) is None:
            paths.pop()
            continue
        after = places | {step.item: step.to}
        if tuple(after.values()) not in seen and len(steps) < 4 * len(goals):
            seen.add(tuple(after.values()))
            paths.append((after, [*steps, step], search.next_steps(after, step.item)))
            nearest = min(nearest, after, key=lambda each: len(search.pending(each)))
    raise search.why_stuck(nearest)


class _Search(Generic[Place]):
    def __init__(self, goals: Mapping[str, Place], known: Obstructions[Place]) -> None:
        self._goals, self._known = goals, known

    def pending(self, places: Mapping[str, Place]) -> list[str]:
        return [item for item, place in places.items() if place != self._goals[item]]

    def next_steps(self, places: Mapping[str, Place], last: str = "") -> Iterator[Step[Place]]:
        """Moves to a goal; then parking in nobody's way; then parking wherever there is room.

        The box that moved `last` is not parked, as it could have gone there at once.
        """
        for item in self._ready(places):
            if self._known.allows(step := Step(item, self._goals[item]), places):
                yield step
        parkable = [item for item in self._parkable(places) if item != last]
        parkable.sort(key=lambda item: self._left_over(item, places))
        for aside in (True, False):
            for item in parkable:
                yield from islice(self._parkings(item, places, aside), SPOTS_TRIED)

    def shortened(self, starts: Mapping[str, Place], steps: list[Step[Place]]) -> list[Step[Place]]:
        """Without any run of one box's moves that the order can do without."""
        for item in starts:
            own = [row for row, step in enumerate(steps) if step.item == item]
            for first, last in combinations(range(len(own) + 1), 2):
                fewer = [step for row, step in enumerate(steps) if row not in own[first:last]]
                if self._works(starts, fewer):
                    return self.shortened(starts, fewer)
        return steps

    def _works(self, starts: Mapping[str, Place], steps: list[Step[Place]]) -> bool:
        places = dict(starts)
        if self.pending(places | dict(steps)):
            return False
        for step in steps:
            ends = places[step.item], step.to
            if ends[0] == ends[1] or any(self._blockers(step.item, end, places) for end in ends):
                return False
            if not self._known.allows(step, places):
                return False
            places[step.item] = step.to
        return True

    def why_stuck(self, places: Mapping[str, Place]) -> Stuck:
        item = self.pending(places)[0]
        blockers = self._in_the_way(item, places) or self._shut_in_by(item, places)
        parkable = self._parkable(places)
        spots = (step for each in parkable for step in self._parkings(each, places, aside=True))
        return Stuck(item, blockers, has_room=not parkable or any(spots))

    def _blockers(self, item: str, place: Place, places: Mapping[str, Place]) -> list[str]:
        others = (other for other in places if other != item)
        return [other for other in others if self._known.blocks(other, places[other], item, place)]

    def _in_the_way(self, item: str, places: Mapping[str, Place]) -> list[str]:
        """The boxes that must leave before `item` can go to its goal."""
        ends = (places[item], self._goals[item])
        return list(dict.fromkeys(b for end in ends for b in self._blockers(item, end, places)))

    def _shut_in_by(self, item: str, places: Mapping[str, Place]) -> list[str]:
        """The boxes with a move still to make, which `item` would hinder from its goal."""
        others = (other for other in self.pending(places) if other != item)
        return [other for other in others if self._hinders(item, self._goals[item], other, places)]

    def _hinders(self, item: str, at: Place, other: str, places: Mapping[str, Place]) -> bool:
        ends = (places[other], self._goals[other])
        return any(self._known.blocks(item, at, other, end) for end in ends)

    def _ready(self, places: Mapping[str, Place]) -> list[str]:
        """The boxes that can go to their goals, and can then stay there."""
        return [
            item
            for item in self.pending(places)
            if not self._in_the_way(item, places) and not self._shut_in_by(item, places)
        ]

    def _parkable(self, places: Mapping[str, Place]) -> list[str]:
        """The boxes that are in the way, even of one that is in the way, and can be taken."""
        wanted = [
            other for item in self.pending(places) for other in self._in_the_way(item, places)
        ]
        for item in wanted:  # which grows
            wanted += [b for b in self._blockers(item, places[item], places) if b not in wanted]
        free = (item for item in wanted if not self._blockers(item, places[item], places))
        return list(dict.fromkeys(free))

    def _left_over(self, item: str, places: Mapping[str, Place]) -> int:
        """How many boxes would still wait, after all that taking `item` away makes possible."""
        rest = {other: place for other, place in places.items() if other != item}
        while ready := self._ready(rest):
            rest[ready[0]] = self._goals[ready[0]]
        return len(self.pending(rest)) + bool(self._blockers(item, self._goals[item], rest))

    def _parkings(
        self, item: str, places: Mapping[str, Place], aside: bool
    ) -> Iterator[Step[Place]]:
        """Free spots: those `aside` from where every other box is and will be, or the rest."""
        others = [other for other in places if other != item]
        for spot in self._known.spots(item, places):
            if spot == places[item] or self._blockers(item, spot, places):
                continue
            hinders = any(self._hinders(item, spot, other, places) for other in others)
            is_aside = not hinders and not self._blockers(item, spot, self._goals)
            if is_aside == aside and self._known.allows(Step(item, spot), places):
                yield Step(item, spot)
