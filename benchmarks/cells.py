"""Real rigs, cartons and shelves as scenes.

The rigs' mountings are those of ridgeback_manipulation, of `dual_kinova3` in andrewmattei's
robosuite, of HumanSL_MAIN and of secorolab's eddie_description; their stands and shelves are ours.
The bookshelves are MotionBenchMaker's, and the pod is in the pybullet wheel. Neither is shipped.
"""

from __future__ import annotations

from pathlib import Path

from shelftwin.twin.scene.cell import Arms, Box, Handle, Obstacle, Scene, Shelf

Triple = tuple[float, float, float]


def mirrored(left: Triple, rpy_deg: Triple = (0, 0, 0)) -> Arms:
    """The left base as given, and the right one as its mirror image in y."""
    (x, y, z), (roll, pitch, yaw) = left, rpy_deg
    return Arms(left, (x, -y, z), left_rpy_deg=rpy_deg, right_rpy_deg=(-roll, pitch, -yaw))


def _stand(size: Triple, x: float = 0.0) -> Obstacle:
    return Obstacle(size, (x, 0.0, size[2] / 2), "stand")


def _rig(arms: Arms, stand: Obstacle, front: float, lowest: float) -> Scene:
    levels = (lowest, lowest + 0.2, lowest + 0.4)
    return Scene(arms, Shelf(front, levels=levels, top=lowest + 0.6), obstacles=(stand,))


def rigs() -> dict[str, Scene]:
    return {
        "mobile": _rig(mirrored((0.21, 0.2, 0.3)), _stand((0.56, 0.6, 0.3)), 0.83, 0.42),
        "shoulders": _rig(
            mirrored((0, 0.058, 0.833), (-90, 0, 0)), _stand((0.1, 0.116, 0.88)), 0.55, 0.55
        ),
        "tilted": _rig(
            mirrored((0, 0.0375, 0.8), (-69.2, 0, 0)), _stand((0.1, 0.075, 0.8)), 0.55, 0.6
        ),
        "eddie": _rig(
            mirrored((-0.139, 0.079, 0.749), (-180, -84.8, 45.4)),
            _stand((0.12, 0.158, 0.82), -0.199),
            0.6,
            0.45,
        ),
    }


def cartons() -> dict[str, Scene]:
    """On the default shelf. The two deep ones have handles that reach their middles."""
    return {
        "carton": Scene(box=Box((0.3, 0.2, 0.15), 2.0), handle=Handle(reach=0.17)),
        "shoebox": Scene(box=Box((0.33, 0.19, 0.12)), handle=Handle(reach=0.185)),
        "flat": Scene(box=Box((0.16, 0.22, 0.07)), handle=Handle((0.08, 0.008, 0.05), 0.1)),
        "cube": Scene(box=Box((0.1, 0.1, 0.1))),
    }


def bookshelves(folder: Path) -> dict[str, Scene]:
    """From `bookshelf_small.yaml` and `bookshelf_thin.yaml` in the folder, with the arms raised."""

    def cell(name: str, height: float, x: float) -> Scene:
        shelf = Obstacle(position=(x, 0, 0), name="bookshelf", file=str(folder / f"{name}.yaml"))
        stand = _stand((0.2, 0.6, height))
        return Scene(mirrored((0, 0.2, height)), None, obstacles=(shelf, stand))

    return {
        "bookshelf_small": cell("bookshelf_small", 0.75, 0.2),
        "bookshelf_thin": cell("bookshelf_thin", 0.5, -0.08),
    }


def pod(file: Path) -> Scene:
    """From `pod_lowres.stl`. Its bins are level only at the back, so the handles are long."""
    shelf = Obstacle(position=(1.1, 0, 0), name="pod", rpy_deg=(90, 0, 90), file=str(file))
    return Scene(
        mirrored((0, 0.2, 0.8)),
        None,
        Box((0.12, 0.12, 0.13), 0.5),
        Handle(reach=0.36),
        obstacles=(shelf, _stand((0.2, 0.6, 0.8))),
    )
