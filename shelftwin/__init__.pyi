"""The public names, for editors and type checkers; `__init__.py` imports them on first use."""

from shelftwin.api import arrange as arrange
from shelftwin.api import follow as follow
from shelftwin.api import free_path as free_path
from shelftwin.api import plan as plan
from shelftwin.api import plan_arrangement as plan_arrangement
from shelftwin.api import run as run
from shelftwin.api import sweep as sweep
from shelftwin.controllers.backend import Backend as Backend
from shelftwin.controllers.backend import Reading as Reading
from shelftwin.controllers.felt import Felt as Felt
from shelftwin.controllers.safety import SafetyStop as SafetyStop
from shelftwin.controllers.settings import Gains as Gains
from shelftwin.controllers.settings import Limits as Limits
from shelftwin.core.errors import InputError as InputError
from shelftwin.core.errors import ShelftwinError as ShelftwinError
from shelftwin.core.intrinsics import Intrinsics as Intrinsics
from shelftwin.core.io.camera_info import read_camera_info as read_camera_info
from shelftwin.core.io.pose_csv import read_poses as read_poses
from shelftwin.core.io.pose_csv import write_poses as write_poses
from shelftwin.core.poses import Pose as Pose
from shelftwin.core.poses import PoseTrajectory as PoseTrajectory
from shelftwin.core.tags import Tag as Tag
from shelftwin.evaluation.arranging.goals import read_goals as read_goals
from shelftwin.evaluation.arranging.outcome import Outcome as Outcome
from shelftwin.evaluation.arranging.planning import Arrangement as Arrangement
from shelftwin.evaluation.arranging.planning import Move as Move
from shelftwin.evaluation.benchmark.run import benchmark as benchmark
from shelftwin.evaluation.export.lerobot import export_lerobot as export_lerobot
from shelftwin.evaluation.export.minari import export_minari as export_minari
from shelftwin.evaluation.jobs.attempt import write_video as write_video
from shelftwin.evaluation.methods import Planner as Planner
from shelftwin.evaluation.metrics import path_metrics as path_metrics
from shelftwin.evaluation.tasks import Task as Task
from shelftwin.evaluation.tasks import random_tasks as random_tasks
from shelftwin.evaluation.tasks import read_tasks as read_tasks
from shelftwin.gmm.skill import Skill as Skill
from shelftwin.hardware.emulator.faults import Fault as Fault
from shelftwin.hardware.emulator.faults import FaultInjection as FaultInjection
from shelftwin.hardware.emulator.server import Emulator as Emulator
from shelftwin.hardware.identification.calibration import calibrate as calibrate
from shelftwin.hardware.kortex.frames import ArmError as ArmError
from shelftwin.hardware.robot import Kortex as Kortex
from shelftwin.perception.detection import detect_tags as detect_tags
from shelftwin.perception.hand_eye import HandEye as HandEye
from shelftwin.perception.hand_eye import solve_hand_eye as solve_hand_eye
from shelftwin.perception.locate import locate as locate
from shelftwin.perception.observer import Observer as Observer
from shelftwin.perception.printing import write_tag as write_tag
from shelftwin.perception.shots import hand_eye as hand_eye
from shelftwin.perception.sighting import Sighting as Sighting
from shelftwin.recordings.learn import learn as learn
from shelftwin.twin.envs.pixels import ShelfTransferPixelsEnv as ShelfTransferPixelsEnv
from shelftwin.twin.envs.shelf_transfer import ShelfTransferEnv as ShelfTransferEnv
from shelftwin.twin.execution.contacts import Contact as Contact
from shelftwin.twin.execution.execute import execute as execute
from shelftwin.twin.execution.judge import Tolerance as Tolerance
from shelftwin.twin.execution.simulation import Twin as Twin
from shelftwin.twin.execution.trace import Trace as Trace
from shelftwin.twin.execution.trial import Trial as Trial
from shelftwin.twin.model.joints import Gen3Joints as Gen3Joints
from shelftwin.twin.model.model_error import ModelError as ModelError
from shelftwin.twin.model.state import TwinState as TwinState
from shelftwin.twin.planning.plan import Plan as Plan
from shelftwin.twin.planning.plan import Refusal as Refusal
from shelftwin.twin.rendering.camera import CameraRenderer as CameraRenderer
from shelftwin.twin.rendering.renderer import RenderError as RenderError
from shelftwin.twin.scene.cell import Arms as Arms
from shelftwin.twin.scene.cell import Box as Box
from shelftwin.twin.scene.cell import Camera as Camera
from shelftwin.twin.scene.cell import Grip as Grip
from shelftwin.twin.scene.cell import Handle as Handle
from shelftwin.twin.scene.cell import Item as Item
from shelftwin.twin.scene.cell import Obstacle as Obstacle
from shelftwin.twin.scene.cell import PlannerSettings as PlannerSettings
from shelftwin.twin.scene.cell import Scene as Scene
from shelftwin.twin.scene.cell import Shelf as Shelf
from shelftwin.twin.scene.recipes import copy_recipe as copy_recipe

__version__: str

Track = PoseTrajectory
Trouble = FaultInjection
World = ModelError
