"""Places are (lane, depth) here: a box blocks its own place, and those behind it in its lane."""

from itertools import permutations

import pytest

from shelftwin.evaluation.arranging.ordering import Stuck, find_order


class Lanes:
    def __init__(self, lanes, refused=()):
        self.lanes, self.refused = lanes, refused

    def blocks(self, other, there, item, place):
        return there[0] == place[0] and there[1] <= place[1]

    def spots(self, item, places):
        return [(lane, 0) for lane in range(self.lanes)]

    def allows(self, step, places):
        return step not in self.refused


def in_a_row(lanes):
    return {name: (lane, 0) for name, lane in zip("abcdefghijklmnopqrstuvwx", lanes, strict=False)}


def ordered(starts, goals, known):
    """The order, which is replayed to show that each move is free and that all end in place."""
    steps, places = find_order(starts, goals, known), dict(starts)
    for item, to in steps:
        others = [(other, there) for other, there in places.items() if other != item]
        for end in (places[item], to):
            assert not any(known.blocks(*other, item, end) for other in others)
        places[item] = to
    assert places == goals
    return steps


def rings_in(permutation):
    left, rings = {k for k, to in enumerate(permutation) if k != to}, 0
    while left:
        rings, k = rings + 1, min(left)
        while k in left:
            left.remove(k)
            k = permutation[k]
    return rings


def test_every_permutation_of_five_takes_a_move_a_box_and_one_more_a_ring():
    for goals in permutations(range(5)):
        misplaced = sum(k != to for k, to in enumerate(goals))
        steps = ordered(in_a_row(range(5)), in_a_row(goals), Lanes(6))
        assert len(steps) == misplaced + rings_in(goals)


def test_a_chain_needs_no_parking():
    steps = ordered(in_a_row([0, 1, 2]), in_a_row([1, 2, 3]), Lanes(4))
    assert [step.item for step in steps] == ["c", "b", "a"]


def test_a_whole_shelf_is_reversed_through_one_free_spot():
    assert len(ordered(in_a_row(range(24)), in_a_row(range(23, -1, -1)), Lanes(25))) == 36


def test_the_back_of_a_lane_is_filled_first():
    steps = ordered(in_a_row([0, 1]), {"a": (2, 0), "b": (2, 1)}, Lanes(3))
    assert [step.item for step in steps] == ["b", "a"]


def test_boxes_that_only_stand_in_front_are_parked_and_put_back():
    starts = {"a": (0, 2), "b": (0, 1), "c": (0, 0)}
    steps = ordered(starts, starts | {"a": (1, 0)}, Lanes(4))
    assert [step.item for step in steps] == list("cbabc")


def test_a_spot_that_is_known_to_fail_is_passed_over():
    known = Lanes(4, refused=[(item, (2, 0)) for item in "ab"])
    assert ordered(in_a_row([0, 1]), in_a_row([1, 0]), known)[0].to == (3, 0)


def test_a_swap_with_no_room_names_the_box_and_its_blocker():
    with pytest.raises(Stuck) as stuck:
        find_order(in_a_row([0, 1]), in_a_row([1, 0]), Lanes(2))
    assert (stuck.value.item, stuck.value.blockers, stuck.value.has_room) == ("a", ["b"], False)


def test_no_box_is_parked_for_nothing():
    """Only a need be parked, to let c out from behind it."""
    starts = {"a": (0, 0), "b": (3, 1), "c": (0, 1), "d": (1, 0)}
    goals = {"a": (0, 1), "b": (1, 0), "c": (2, 1), "d": (0, 0)}
    assert len(ordered(starts, goals, Lanes(4))) == 5
