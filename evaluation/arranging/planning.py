"""A whole arranging job, planned and checked before anything moves.

An order is found from quick tests, and its moves are planned in turn. A move that is refused tells
what was in its way, and the order is sought again with that known.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from shelftwin.core.poses import Array, Pose
from shelftwin.evaluation.arranging.goals import check_goals
from shelftwin.evaluation.arranging.obstructions import SceneObstructions
from shelftwin.evaluation.arranging.ordering import Step, Stuck, find_order
from shelftwin.evaluation.jobs.attempt import JobSpec
from shelftwin.evaluation.jobs.looking import Lookout
from shelftwin.evaluation.jobs.transits import with_transits
from shelftwin.evaluation.reports.words import place_in_words
from shelftwin.evaluation.tasks import Task
from shelftwin.twin.execution.judge import Tolerance
from shelftwin.twin.planning.plan import Plan, Refusal
from shelftwin.twin.planning.transit import NoTransit
from shelftwin.twin.scene.cell import Scene

REFUSALS_PER_BOX = 4  # at an effort of 1, before the job is given up
LOST_TRANSITS = 2  # likewise, for the whole job
_SUSPECTS = 3  # of the nearest boxes, tried one by one as the cause of a refusal
_IN_PLACE = Tolerance()


@dataclass(frozen=True, eq=False)
class Move:
    """One box's move.

    Attributes:
        plan: From the approach to the retreat, in the scene of this move.
        whole: The same with its transits: from where the last move ends, and to a camera's look.
        parks: Whether it only takes the box out of the way.
        seconds: The wall time of planning it.
    """

    item: str
    plan: Plan
    whole: Plan
    parks: bool
    seconds: float


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The checked `moves` that take the scene's items from `starts` to `goals`, both by name."""

    scene: Scene
    starts: Mapping[str, Pose]
    goals: Mapping[str, Pose]
    moves: tuple[Move, ...]

    @property
    def duration(self) -> float:
        """Seconds of motion, transits included."""
        return sum(move.whole.motion.box.duration for move in self.moves)


class ItemRefusal(Refusal):
    """A job cannot be done, because of `item`."""

    def __init__(self, item: str, reason: str) -> None:
        super().__init__(reason)
        self.item = item


def plan_moves(
    spec: JobSpec,
    goals: Mapping[str, Pose],
    starts: Mapping[str, Pose] | None = None,
    joints: Array | None = None,
    lookout: Lookout | None = None,
) -> Arrangement:
    """Plan the job, or raise an `ItemRefusal`. An item with no goal ends where it starts.

    `starts` takes the place of the scene's, and the first transit begins at `joints` (2, 7). If
    `lookout` looks again, each move ends at its viewpoint, and hides no box that is still to move.
    """
    check_goals(spec.scene, goals, starts or {})
    starts = spec.scene.item_poses() | dict(starts or {})
    goals = {
        item: start if is_at(start, goals.get(item, start)) else goals[item]
        for item, start in starts.items()
    }
    planner = _JobPlanner(spec, starts, goals, joints, lookout)
    planner.check_ends()
    return Arrangement(spec.scene, starts, goals, planner.moves())


def is_at(pose: Pose, place: Pose) -> bool:
    distance, angle = pose.error_to(place)
    return distance <= _IN_PLACE.distance and math.degrees(angle) <= _IN_PLACE.angle_deg


class _JobPlanner:
    def __init__(
        self,
        spec: JobSpec,
        starts: dict[str, Pose],
        goals: dict[str, Pose],
        joints: Array | None,
        lookout: Lookout | None,
    ) -> None:
        self._spec = replace(spec, options=replace(spec.options, suggest=False))
        self._starts, self._goals = starts, goals
        self._joints, self._lookout = joints, lookout if lookout and lookout.looks_again else None
        self._known = SceneObstructions(spec.scene, goals, self._could_be_seen)
        self._planned: dict[tuple[Step[Pose], ...], Move] = {}  # by all the steps up to it
        self._refusals: list[ItemRefusal] = []
        self._lost_transits = 0

    def check_ends(self) -> None:
        """Refuse what no order could mend."""
        for item, goal in self._goals.items():
            if goal is self._starts[item]:
                continue
            if (alone := self._known.alone(item)).support(goal) is None:
                cause = f"it would rest on nothing: {alone.rest_advice(goal)}"
                raise self._refusal(item, goal, cause)
        for pair in combinations(self._goals, 2):
            other, item = sorted(pair, key=lambda each: self._goals[each] is not self._starts[each])
            there, goal = self._goals[other], self._goals[item]
            if goal is not self._starts[item] and self._known.overlaps(other, there, item, goal):
                cause = "stays there" if there is self._starts[other] else "is to go there too"
                raise self._refusal(item, goal, f"{other} {cause}; give one of them another goal")

    def moves(self) -> tuple[Move, ...]:
        effort = self._spec.options.effort
        patience = REFUSALS_PER_BOX * len(self._goals) * effort
        while len(self._refusals) <= patience and self._lost_transits <= LOST_TRANSITS * effort:
            try:
                steps = find_order(self._starts, self._goals, self._known)
            except Stuck as stuck:
                self._check_holds()
                raise self._explained(stuck) from None
            if (moves := self._plan_all(steps)) is not None:
                return moves
        raise self._refusals[-1]

    def _check_holds(self) -> None:
        """Refuse a start or a goal at which its box cannot be held, even with no other there."""
        for item, goal in self._goals.items():
            ends = {"start": self._starts[item], "goal": goal}
            for which, end in ends.items() if goal is not ends["start"] else ():
                if cause := self._known.why_not_held(item, end):
                    raise self._refusal(item, goal, f"at its {which}, {cause}")

    def _plan_all(self, steps: list[Step[Pose]]) -> tuple[Move, ...] | None:
        """The steps' moves; None, with something learned, if one is refused."""
        places, poses = dict(self._starts), dict(self._starts)
        joints, moves = self._joints, []
        for count, step in enumerate(steps, start=1):
            if (key := tuple(steps[:count])) not in self._planned:
                if (move := self._try(step, places, poses, joints)) is None:
                    self._known.learn_bad_step(step, places)
                    return None
                self._planned[key] = move
            moves.append(move := self._planned[key])
            places[step.item], poses[step.item] = step.to, move.plan.goal
            joints = move.whole.motion.joints[-1]
        return tuple(moves)

    def _try(
        self,
        step: Step[Pose],
        places: Mapping[str, Pose],
        poses: Mapping[str, Pose],
        joints: Array | None,
    ) -> Move | None:
        began, (item, to), plan = time.perf_counter(), step, None
        try:
            plan = self._plan(self._spec.scene.moving(item, poses), poses[item], to)
            viewpoint = self._viewpoint({**poses, item: plan.goal}, {**places, item: to})
            whole = with_transits(plan, joints, viewpoint)
        except NoTransit:
            self._lost_transits += 1
            cause = "the arms find no free way to it, or away; leave more room around the boxes"
            self._refusals.append(self._refusal(item, to, cause))
            return None
        except Refusal as refusal:
            self._refusals.append(self._refusal(item, to, str(refusal)))
            if plan is None:
                self._check_holds()
                self._find_cause(step, places)
            return None
        return Move(item, plan, whole, to is not self._goals[item], time.perf_counter() - began)

    def _could_be_seen(self, item: str, spot: Pose) -> bool:
        return not (self._lookout and self._lookout.sightlines.hidden({item: spot}))

    def _viewpoint(self, poses: Mapping[str, Pose], places: Mapping[str, Pose]) -> Array | None:
        """Where to look from after a move. A box that is not seen then could not be taken again."""
        if self._lookout is None:
            return None
        viewpoint, hidden = self._lookout.viewpoint(poses), self._lookout.sightlines.hidden
        # The rays are stricter than the camera, which has seen every box at its start.
        for item in sorted(hidden(poses, viewpoint)):
            seen_so = places[item] is self._starts[item] and item in hidden(
                self._starts, self._joints
            )
            if places[item] is not self._goals[item] and not seen_so:
                raise Refusal(f"the camera would then not see {item}, which is still to be moved")
        return viewpoint

    def _find_cause(self, step: Step[Pose], places: Mapping[str, Pose]) -> None:
        """Plan a refused move again among fewer boxes, to learn what was in its way."""
        item, ends = step.item, (places[step.item], step.to)
        start, goal = self._starts[item], self._goals[item]
        if cause := self._why_refused(item, *ends, {}):
            spots = [end for end in ends if end is not start and end is not goal]
            if not spots or (
                goal is not start and (cause := self._why_refused(item, start, goal, {}))
            ):
                raise self._refusal(item, goal, cause)
            self._known.learn_bad_spot(item, spots[-1])
            return

        def nearest_end(other: str) -> tuple[float, int]:
            gaps = [np.linalg.norm(places[other].position - end.position) for end in ends]
            return float(min(gaps)), int(np.argmin(gaps))

        for other in sorted((name for name in places if name != item), key=nearest_end)[:_SUSPECTS]:
            if self._why_refused(item, *ends, {other: places[other]}):
                self._known.learn_block(other, places[other], item, ends[nearest_end(other)[1]])
                return

    def _plan(self, scene: Scene, start: Pose, goal: Pose) -> Plan:
        return replace(self._spec, scene=scene).plan(Task("1", start, goal))

    def _why_refused(self, item: str, start: Pose, goal: Pose, others: Mapping[str, Pose]) -> str:
        try:
            self._plan(self._known.among(item, others), start, goal)
        except Refusal as refusal:
            return str(refusal)
        return ""

    def _explained(self, stuck: Stuck) -> ItemRefusal:
        item, names = stuck.item, " and ".join(stuck.blockers)
        own = [refusal for refusal in self._refusals if refusal.item == item]
        if own and not stuck.blockers:
            return own[-1]
        unheld = {
            name: self._known.why_not_held(name, self._starts[name]) for name in stuck.blockers
        }
        if fixed := next(filter(unheld.get, unheld), None):
            cause = f"{fixed} is in the way, and cannot be taken: {unheld[fixed]}"
        elif not stuck.blockers:
            cause = "no order of moves was found"
        elif not stuck.has_room:
            cause = f"{names} must make way, and there is no free place to park a box; clear one"
        else:
            cause = f"in every order it is too near {names}; leave more room for the handles"
        if self._refusals:
            cause += f". The last move that was tried: {self._refusals[-1]}"
        return self._refusal(item, self._goals[item], cause)

    def _refusal(self, item: str, to: Pose, cause: str) -> ItemRefusal:
        place = place_in_words(self._known.alone(item), to)
        verb = "go to" if to is self._goals[item] else "be parked at"
        return ItemRefusal(item, f"{item} cannot {verb} {place}: {cause}")
