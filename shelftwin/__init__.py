"""Learn a box move from a few demonstrations, and have two Kinova Gen3 arms carry it out.

Only the names here are public. Each is imported when it is first used, so this import is quick.
"""

from __future__ import annotations

from importlib import import_module as _import_module

from shelftwin import _startup

# __init__.pyi repeats this table for editors and type checkers.
_NAMES = {
    "api": ["arrange", "follow", "free_path", "plan", "plan_arrangement", "run", "sweep"],
    "controllers.backend": ["Backend", "Reading"],
    "controllers.felt": ["Felt"],
    "controllers.safety": ["SafetyStop"],
    "controllers.settings": ["Gains", "Limits"],
    "core.errors": ["InputError", "ShelftwinError"],
    "core.intrinsics": ["Intrinsics"],
    "core.io.camera_info": ["read_camera_info"],
    "core.io.pose_csv": ["read_poses", "write_poses"],
    "core.poses": ["Pose", "PoseTrajectory"],
    "core.tags": ["Tag"],
    "evaluation.arranging.goals": ["read_goals"],
    "evaluation.arranging.outcome": ["Outcome"],
    "evaluation.arranging.planning": ["Arrangement", "Move"],
    "evaluation.benchmark.run": ["benchmark"],
    "evaluation.export.lerobot": ["export_lerobot"],
    "evaluation.export.minari": ["export_minari"],
    "evaluation.jobs.attempt": ["write_video"],
    "evaluation.methods": ["Planner"],
    "evaluation.metrics": ["path_metrics"],
    "evaluation.tasks": ["Task", "random_tasks", "read_tasks"],
    "gmm.skill": ["Skill"],
    "hardware.emulator.faults": ["Fault", "FaultInjection"],
    "hardware.emulator.server": ["Emulator"],
    "hardware.identification.calibration": ["calibrate"],
    "hardware.kortex.frames": ["ArmError"],
    "hardware.robot": ["Kortex"],
    "perception.detection": ["detect_tags"],
    "perception.hand_eye": ["HandEye", "solve_hand_eye"],
    "perception.locate": ["locate"],
    "perception.observer": ["Observer"],
    "perception.printing": ["write_tag"],
    "perception.shots": ["hand_eye"],
    "perception.sighting": ["Sighting"],
    "recordings.learn": ["learn"],
    "twin.envs.pixels": ["ShelfTransferPixelsEnv"],
    "twin.envs.shelf_transfer": ["ShelfTransferEnv"],
    "twin.execution.contacts": ["Contact"],
    "twin.execution.execute": ["execute"],
    "twin.execution.judge": ["Tolerance"],
    "twin.execution.simulation": ["Twin"],
    "twin.execution.trace": ["Trace"],
    "twin.execution.trial": ["Trial"],
    "twin.model.joints": ["Gen3Joints"],
    "twin.model.model_error": ["ModelError"],
    "twin.model.state": ["TwinState"],
    "twin.planning.plan": ["Plan", "Refusal"],
    "twin.rendering.camera": ["CameraRenderer"],
    "twin.rendering.renderer": ["RenderError"],
    "twin.scene.cell": [
        "Arms",
        "Box",
        "Camera",
        "Grip",
        "Handle",
        "Item",
        "Obstacle",
        "PlannerSettings",
        "Scene",
        "Shelf",
    ],
    "twin.scene.recipes": ["copy_recipe"],
}
_HOMES = {name: f"{__name__}.{module}" for module, names in _NAMES.items() for name in names}
_ALIASES = {"Track": "PoseTrajectory", "Trouble": "FaultInjection", "World": "ModelError"}
__all__ = sorted([*_HOMES, *_ALIASES])


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version(__name__)
    if name in _ALIASES:
        return __getattr__(_ALIASES[name])
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}", name=name)
    globals()[name] = value = getattr(_import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_startup.register_env()
