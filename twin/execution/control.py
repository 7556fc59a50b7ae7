"""The controller for a scene. The twin, the env and real arms all get theirs here."""

from __future__ import annotations

from shelftwin.controllers.controller import Controller
from shelftwin.controllers.grasp import Grasp
from shelftwin.controllers.reference import BoxModel
from shelftwin.twin.planning.plan import Plan
from shelftwin.twin.scene.cell import Scene


def new_controller(scene: Scene, grasp: Grasp | None = None) -> Controller:
    """A controller that believes in `scene`, with nothing to track yet."""
    box, grasp = BoxModel(scene.box.mass, scene.grip.cap), grasp or scene.centred_grasp()
    return Controller(scene.arm_pair(), grasp, box, scene.controller, scene.safety)


def controller_for(plan: Plan) -> Controller:
    """A controller that is ready to carry out `plan`."""
    controller = new_controller(plan.scene, plan.grasp)
    controller.follow(plan.motion)
    return controller
