"""What is in whose way in a scene of several boxes: from quick tests, and from refused plans."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from shelftwin.core.poses import Pose
from shelftwin.evaluation.arranging.ordering import Step
from shelftwin.twin.planning.grasping import why_not_held
from shelftwin.twin.scene.cell import Scene
from shelftwin.twin.scene.fixtures import Fixture
from shelftwin.twin.scene.resting import overlap
from shelftwin.twin.scene.sampling import place_grid

# m around a box, along its own axes, in which the handles and wrists may need room. A neighbour
# farther off is not tested; if it hinders all the same, the refused plan shows that.
_WORKING_ROOM = np.array([0.3, 0.09, 0.01])


class SceneObstructions:
    """The `Obstructions` of a scene's items. A place is a `Pose`, and is known by its identity.

    A box is parked only at a spot for which `may_park(item, spot)` holds.
    """

    def __init__(
        self, scene: Scene, goals: Mapping[str, Pose], may_park: Callable[[str, Pose], bool]
    ) -> None:
        self._scene, self._goals, self._may_park = scene, goals, may_park
        self._halves = {name: np.array(box.size) / 2 for name, box in scene.item_boxes().items()}
        self._blocks: dict[tuple[str, Pose, str, Pose], bool] = {}
        self._bad_spots: set[Step[Pose]] = set()
        self._bad_steps: set[tuple[Step[Pose], tuple[Pose, ...]]] = set()
        self._rotation = cache(lambda pose: pose.rotation.as_matrix())
        self._grid = cache(self._whole_grid)
        self.alone = cache(lambda item: self.among(item, {}))
        self.why_not_held = cache(lambda item, place: why_not_held(self.alone(item), place))

    def among(self, item: str, others: Mapping[str, Pose]) -> Scene:
        """The scene of a move of `item`, with only these other boxes."""
        present = tuple(each for each in self._scene.items if each.name in (item, *others))
        return replace(self._scene, items=present).moving(item, others)

    def blocks(self, other: str, there: Pose, item: str, place: Pose) -> bool:
        if (key := (other, there, item, place)) not in self._blocks:
            self._blocks[key] = self._is_near(*key) and (
                self.overlaps(*key) or bool(why_not_held(self.among(item, {other: there}), place))
            )
        return self._blocks[key]

    def overlaps(self, other: str, there: Pose, item: str, place: Pose) -> bool:
        if not self._is_near(other, there, item, place):
            return False
        solid = Fixture(2 * self._halves[other], there.position, self._rotation(there))
        return overlap([solid], 2 * self._halves[item], place) is not None

    def spots(self, item: str, places: Mapping[str, Pose]) -> Iterator[Pose]:
        """By their detour; but first those with working room from where the others are and go."""
        ends = np.array([places[item].position, self._goals[item].position])
        others = [pair for pair in (*places.items(), *self._goals.items()) if pair[0] != item]
        usable = [spot for spot in self._grid(item) if Step(item, spot) not in self._bad_spots]
        crowded = []
        for spot in sorted(usable, key=lambda at: np.linalg.norm(ends - at.position, axis=1).sum()):
            if any(self._is_near(*other, item, spot) for other in others):
                crowded.append(spot)
            else:
                yield spot
        yield from crowded

    def allows(self, step: Step[Pose], places: Mapping[str, Pose]) -> bool:
        if (step, tuple(places.values())) in self._bad_steps:
            return False
        if step.to is self._goals[step.item]:  # planning it will tell, at no extra cost
            return True
        return not any(self.why_not_held(step.item, end) for end in (places[step.item], step.to))

    def learn_block(self, other: str, there: Pose, item: str, place: Pose) -> None:
        self._blocks[other, there, item, place] = True

    def learn_bad_spot(self, item: str, spot: Pose) -> None:
        self._bad_spots.add(Step(item, spot))

    def learn_bad_step(self, step: Step[Pose], places: Mapping[str, Pose]) -> None:
        self._bad_steps.add((step, tuple(places.values())))

    def _whole_grid(self, item: str) -> list[Pose]:
        scene = self.alone(item)
        if shelf := scene.shelf:  # its span only bounds the tasks that are drawn
            scene = replace(scene, shelf=replace(shelf, span=shelf.length / 2))
        return [spot for spot in place_grid(scene) if self._may_park(item, spot)]

    def _is_near(self, other: str, there: Pose, item: str, place: Pose) -> bool:
        """Whether `other` reaches into the working room, as far as the item's own axes tell."""
        into_frame = self._rotation(place).T
        offset = np.abs(into_frame @ (there.position - place.position))
        extent = np.abs(into_frame @ self._rotation(there)) @ self._halves[other]
        return bool((offset < self._halves[item] + _WORKING_ROOM + extent).all())
