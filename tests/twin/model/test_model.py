import itertools
import json
import os
import subprocess
import sys

import mujoco
import numpy as np
import pytest
import trimesh
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from shelftwin.controllers.arm import gen3
from shelftwin.controllers.arm.dynamics import forward_kinematics, inverse_dynamics
from shelftwin.core.errors import InputError
from shelftwin.twin.model.compiled import compile_model, model_xml, part_name
from shelftwin.twin.scene.cell import Arms, Box, Handle, Obstacle, Scene

RANGE = np.minimum(gen3.UPPER, np.pi)


@pytest.fixture(scope="module")
def kinova(shared):
    """Kinova's mesh of each link."""
    return {
        link: trimesh.load(shared / "gen3" / "meshes" / f"{link}.STL") for link in gen3.LINK_NAMES
    }


def posed(model, left, right=gen3.HOME):
    data = mujoco.MjData(model)
    data.qpos[:14] = [*left, *right]
    mujoco.mj_forward(model, data)
    return data


def solids(model, link):
    body = model.body(f"left/{link}").id
    return np.flatnonzero((model.geom_bodyid == body) & (model.geom_group == 3))


def depth_inside(model, geom, points):
    """How far `points`, in the link's frame, lie within a capsule or a cylinder."""
    turn = Rotation.from_quat(model.geom_quat[geom], scalar_first=True)
    x, y, z = turn.inv().apply(points - model.geom_pos[geom]).T
    radius, half = model.geom_size[geom, :2]
    if model.geom_type[geom] == mujoco.mjtGeom.mjGEOM_CYLINDER:
        return np.minimum(radius - np.hypot(x, y), half - abs(z))
    return radius - np.hypot(np.hypot(x, y), np.maximum(abs(z) - half, 0))


def holding(scene, squeeze):
    """The box in mid-air between the handles, each arm kept in place by springs in its joints."""
    model = compile_model(scene)
    data = mujoco.MjData(model)
    data.qpos[14:17] = centre = np.array([0.5, 0.0, 0.4])
    for joints, side, sign in ((slice(0, 7), "left", 1), (slice(7, 14), "right", -1)):
        handle = data.site(f"{side}/handle")

        def miss(angles, joints=joints, handle=handle, sign=sign):
            data.qpos[joints] = angles
            mujoco.mj_forward(model, data)
            offset = handle.xpos - centre - [0, sign * 0.104, 0]
            return [*offset, *(handle.xmat - np.eye(3).ravel())]

        miss(least_squares(miss, [0, 0.2, 0, 2.2, 0, -0.8, 0], xtol=1e-12).x)
        force = np.array([0, -sign * squeeze, scene.box.mass * 9.81 / 2])
        torque = data.qfrc_bias.copy()
        body = model.site_bodyid[handle.id]
        mujoco.mj_applyFT(model, data, force, np.zeros(3), handle.xpos, body, torque)
        data.ctrl[joints] = torque[joints]
    model.qpos_spring[:14], model.jnt_stiffness[:14], model.dof_damping[:14] = (
        data.qpos[:14],
        100,
        5,
    )
    return model, data


def sinking(model, data, seconds):
    def height():
        return data.qpos[16] - data.site("left/handle").xpos[2]

    mujoco.mj_forward(model, data)
    before = height()
    mujoco.mj_step(model, data, round(seconds / model.opt.timestep))
    return before - height()


def test_every_frame_is_where_kinovas_figures_put_it(shared):
    figures = json.loads((shared / "gen3" / "gen3.json").read_text())
    model = compile_model(Scene(arms=Arms(left=(0.1, 0.3, 0.05))))
    for angles in np.random.default_rng(0).uniform(-RANGE, RANGE, (50, 2, 7)):
        data = posed(model, *angles)
        for side, base, arm in zip(
            ("left", "right"), ([0.1, 0.3, 0.05], [0, -0.2, 0]), angles, strict=True
        ):
            frames = [data.body(f"{side}/{link['name']}") for link in figures["links"][1:8]]
            frames.append(data.site(f"{side}/flange"))
            position, turn = np.array(base), Rotation.identity()
            for joint, angle, frame in zip(
                [*figures["joints"], figures["flange"]], [*arm, 0], frames, strict=True
            ):
                position = position + turn.apply(joint["origin"])
                turn = turn * Rotation.from_euler("XZ", [np.radians(joint["roll_deg"]), angle])
                assert frame.xpos == pytest.approx(position, abs=1e-9)
                assert frame.xmat == pytest.approx(turn.as_matrix().ravel(), abs=1e-9)


def test_masses_and_limits_are_kinovas(shared):
    figures = json.loads((shared / "gen3" / "gen3.json").read_text())
    model = compile_model(Scene())
    for link in figures["links"][:8]:
        body = model.body(f"right/{link['name']}")
        axes = Rotation.from_quat(body.iquat, scalar_first=True).as_matrix()
        inertia = (axes * body.inertia @ axes.T)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        assert [*body.mass, *body.ipos] == pytest.approx([link["mass"], *link["com"]])
        assert inertia == pytest.approx(link["inertia"], abs=1e-7)
    for index, joint in enumerate(figures["joints"]):
        assert list(model.actuator_ctrlrange[7 + index]) == [-joint["torque"], joint["torque"]]
        limits = list(model.jnt_range[7 + index]) if model.jnt_limited[7 + index] else None
        assert limits == joint["range"]


def test_the_handle_points_forward_from_the_flange_with_its_normal_along_y():
    model = compile_model(Scene(handle=Handle(size=(0.1, 0.01, 0.06), reach=0.12)))
    data = posed(model, gen3.HOME)
    flange, plate = data.site("left/flange"), data.geom("left/handle")
    x, y, z = flange.xmat.reshape(3, 3).T
    assert plate.xpos == pytest.approx(flange.xpos + 0.12 * z)
    assert pytest.approx(np.array([z, y, -x])) == plate.xmat.reshape(3, 3).T
    assert model.geom("left/handle").size == pytest.approx([0.05, 0.005, 0.03])


@pytest.mark.parametrize("link", gen3.LINK_NAMES)
def test_a_links_solids_enclose_kinovas_mesh(kinova, link):
    model, mesh = compile_model(Scene()), kinova[link]
    points = np.vstack([mesh.vertices, trimesh.sample.sample_surface(mesh, 30_000, seed=1)[0]])
    depths = [depth_inside(model, geom, points) for geom in solids(model, link)]
    assert np.max(depths, axis=0).min() >= 0


def test_the_wrist_with_the_camera_has_kinovas_mass_and_encloses_kinovas_mesh(shared):
    link = "bracelet_with_vision_link"
    figures = json.loads((shared / "gen3" / "gen3.json").read_text())["links"][8]
    model = compile_model(Scene(arms=Arms(wrist="vision", meshes=shared / "gen3" / "meshes")))
    body = model.body(f"left/{link}")
    assert [*body.mass, *body.ipos] == pytest.approx([figures["mass"], *figures["com"]])
    points = trimesh.load(shared / "gen3" / "meshes" / f"{link}.STL").vertices
    barrel, camera = solids(model, link)
    in_camera = (model.geom_size[camera] - abs(points - model.geom_pos[camera])).min(axis=1)
    assert np.maximum(depth_inside(model, barrel, points), in_camera).min() >= 0
    assert model.geom_size[camera, 1] - model.geom_pos[camera, 1] == pytest.approx(0.075, abs=1e-3)


def test_the_controller_carries_the_cameras_weight_as_mujoco_does():
    scene = Scene(arms=Arms(wrist="vision"))
    arm, axes, origins = scene.arm_pair()[0].model, np.empty((8, 3, 3)), np.empty((8, 3))
    torque, still = np.empty(7), np.zeros(7)
    forward_kinematics(arm, gen3.HOME, axes, origins)
    inverse_dynamics(arm, axes, origins, still, still, gen3.GRAVITY, torque)
    assert torque == pytest.approx(posed(compile_model(scene), gen3.HOME).qfrc_bias[:7], abs=1e-6)
    assert arm.masses.sum() - Scene().arm_pair()[0].model.masses.sum() == pytest.approx(0.136)


@pytest.mark.parametrize(
    "handle", [{}, {"offset": 0.04}, {"angle_deg": 60, "reach": 0.05}, {"angle_deg": 90}]
)
@pytest.mark.parametrize(("side", "inward"), [("left", -1), ("right", 1)])
def test_a_solid_stem_joins_the_flange_to_the_plate_behind_its_face(handle, side, inward):
    model = compile_model(Scene(handle=Handle(**handle)))
    data = posed(model, gen3.HOME)
    stem, plate = (model.geom(f"{side}/handle{piece}").id for piece in ("#1", ""))
    axes = data.geom_xmat[stem].reshape(3, 3) * model.geom_size[stem]
    assert data.geom_xpos[stem] - axes[:, 0] == pytest.approx(data.site(f"{side}/flange").xpos)
    assert model.geom_contype[stem] and model.body(f"{side}/handle").mass == pytest.approx(0.15)

    def on_plate(points):
        return (points - data.geom_xpos[plate]) @ data.geom_xmat[plate].reshape(3, 3)

    assert (abs(on_plate(data.geom_xpos[stem] + axes[:, 0])) < model.geom_size[plate] + 1e-9).all()
    corners = data.geom_xpos[stem] + np.array(list(itertools.product((-1, 1), repeat=3))) @ axes.T
    assert (inward * on_plate(corners)[:, 1]).max() < model.geom_size[plate, 1] - 0.0019


def test_the_solids_of_a_posed_arm_are_tight(kinova):
    """How much sooner a wall, coming from any side, touches the solids than the real arm."""
    model, random = compile_model(Scene()), np.random.default_rng(2)
    walls = Rotation.random(200, rng=random).apply([0, 0, 1.0])
    early = []
    for angles in random.uniform(-RANGE, RANGE, (20, 7)):
        data, real, ours = posed(model, angles), [], []
        for link, mesh in kinova.items():
            body = data.body(f"left/{link}")
            points = mesh.convex_hull.vertices @ body.xmat.reshape(3, 3).T + body.xpos
            real.append((points @ walls.T).max(axis=0))
            for geom in solids(model, link):
                radius, half = model.geom_size[geom, :2]
                along = abs(walls @ data.geom_xmat[geom, 2::3])
                capsule = model.geom_type[geom] == mujoco.mjtGeom.mjGEOM_CAPSULE
                rim = radius if capsule else radius * np.sqrt(1 - along**2)
                ours.append(walls @ data.geom_xpos[geom] + half * along + rim)
        early.append(np.max(ours, axis=0) - np.max(real, axis=0))
    assert np.median(early) < 0.003
    assert np.max(early) < 0.015


def test_the_wrist_fits_over_a_board_with_its_hinge_upright():
    """Holding the default box, the hinge is 60 mm above the board, and Kinova's hub takes 53."""
    model = compile_model(Scene())
    data = posed(model, gen3.HOME)
    hinge = data.joint("left/joint_6")
    for link in ("spherical_wrist_1_link", "spherical_wrist_2_link"):
        for geom in solids(model, link):
            radius, half = model.geom_size[geom, :2]
            centre, axis = data.geom_xpos[geom] - hinge.xanchor, data.geom_xmat[geom, 2::3]
            assert abs(centre @ hinge.xaxis) + half * abs(axis @ hinge.xaxis) + radius < 0.0561


@pytest.mark.parametrize("link", gen3.LINK_NAMES)
def test_our_looks_fill_the_outline_of_kinovas_mesh(kinova, link):
    model, points = compile_model(Scene()), []
    for part in ("shell", "band"):
        geom = model.geom(f"left/{link}.{part}")
        mesh = model.mesh(geom.dataid[0])
        vertices = model.mesh_vert[mesh.vertadr[0] :][: mesh.vertnum[0]].astype(float)
        points.extend(Rotation.from_quat(geom.quat, scalar_first=True).apply(vertices) + geom.pos)
    sides = Rotation.random(200, rng=np.random.default_rng(3)).apply([0, 0, 1.0]).T
    ours, real = (points @ sides).max(axis=0), (kinova[link].vertices @ sides).max(axis=0)
    assert np.abs(ours - real).mean() < 0.004


def test_links_that_are_never_checked_against_each_other_cannot_touch(kinova):
    model = compile_model(Scene())
    clouds = {
        link: trimesh.sample.sample_surface(mesh, 600, seed=4)[0] for link, mesh in kinova.items()
    }
    excluded = [
        (a, b)
        for (i, a), (j, b) in itertools.combinations(enumerate(gen3.LINK_NAMES), 2)
        if j > i + 1
        and (model.body(f"left/{a}").id << 16) + model.body(f"left/{b}").id
        in model.exclude_signature
    ]
    assert excluded
    folded = np.random.default_rng(5).uniform(-2, 2, (80, 7)).clip(-1, 1) * RANGE
    folded[:, ::2] = np.random.default_rng(6).uniform(-np.pi, np.pi, (80, 4))
    for angles in folded:
        data = posed(model, angles)
        bodies = {link: data.body(f"left/{link}") for link in clouds}
        placed = {k: clouds[k] @ at.xmat.reshape(3, 3).T + at.xpos for k, at in bodies.items()}
        for a, b in excluded:
            assert KDTree(placed[a]).query(placed[b], distance_upper_bound=0.02)[0].min() > 0.02


def test_an_arm_touches_itself_when_folded_onto_its_base_and_not_at_home():
    model = compile_model(Scene())

    def touching(angles):
        pairs = posed(model, angles).contact.geom
        return {frozenset(part_name(model.geom(geom).name) for geom in pair) for pair in pairs}

    assert touching(gen3.HOME) <= {frozenset({"box", "board 1"})}
    assert {"left base", "left bracelet"} in touching([0, 1.4, 0, 2.57, 0, 0.3, 0])


def test_a_box_held_still_for_a_minute_creeps_less_than_a_millimetre():
    assert abs(sinking(*holding(Scene(), squeeze=20.0), seconds=60.0)) < 0.001


@pytest.mark.parametrize("friction", [0.05, 0.3])
def test_the_box_slips_at_the_squeeze_that_its_friction_predicts(friction):
    scene = Scene(box=Box(mass=0.2, friction=friction))
    just_enough = 0.2 * 9.81 / (2 * friction)
    assert sinking(*holding(scene, 1.3 * just_enough), seconds=0.3) < 0.001
    assert sinking(*holding(scene, 0.7 * just_enough), seconds=0.3) > 0.02


def test_nothing_but_contact_acts_on_the_box():
    model = compile_model(Scene())
    assert (model.neq, model.ntendon, model.nmocap) == (0, 0, 0)
    assert model.actuator_trnid[:, 0].tolist() == list(range(14))
    assert not model.body_gravcomp.any()
    assert not model.dof_damping.any()


def test_each_arms_friction_armature_and_payload_are_simulated():
    friction, armature = np.arange(14).reshape(2, 7) / 10, np.linspace(0.1, 0.4, 14).reshape(2, 7)
    plain = compile_model(Scene())
    model = compile_model(Scene(arms=Arms(friction=friction, armature=armature, payload=(0, 0.5))))
    assert model.dof_frictionloss[:14] == pytest.approx(friction.ravel())
    assert model.dof_armature[:14] == pytest.approx(armature.ravel())
    data = posed(model, gen3.HOME)
    lever = data.site("right/handle").xpos[0] - data.joint("right/joint_2").xanchor[0]
    added = data.qfrc_bias - posed(plain, gen3.HOME).qfrc_bias
    assert added[[1, 8]] == pytest.approx([0.0, -0.5 * 9.81 * lever])


def test_fixtures_are_solid_where_the_scene_puts_them():
    model = compile_model(Scene(obstacles=[Obstacle((0.1, 0.2, 0.3), (0.4, 0.0, 0.5))]))
    obstacle = model.geom("obstacle_1")
    assert [*obstacle.pos, *obstacle.size] == pytest.approx([0.4, 0, 0.5, 0.05, 0.1, 0.15])
    looks = np.array(["." in model.geom(geom).name for geom in range(model.ngeom)])
    assert (model.geom_contype == ~looks).all()
    assert ((model.geom_group == 3) == ~looks).all()


def test_changing_a_compiled_model_leaves_the_next_one_alone():
    compile_model(Scene()).body("box").mass = 9.0
    assert compile_model(Scene()).body("box").mass == pytest.approx(1.0)


def test_kinovas_meshes_change_the_looks_and_not_the_motion(shared):
    scene = Scene(arms=Arms(meshes=shared / "gen3" / "meshes"))
    assert "file=" not in model_xml(scene)
    runs = [holding(each, 20.0) for each in (Scene(), scene)]
    for model, data in runs:
        mujoco.mj_step(model, data, 200)
    assert runs[1][0].mesh("forearm_link.shell").facenum == 9124
    assert runs[1][1].qpos == pytest.approx(runs[0][1].qpos, abs=1e-9)


@pytest.mark.parametrize(
    ("content", "message"), [(None, r"no base_link\.STL"), (b"solid arm\n" * 30, "binary STL")]
)
def test_a_wrong_mesh_folder_is_explained(tmp_path, content, message):
    if content:
        (tmp_path / "base_link.stl").write_bytes(content)
    with pytest.raises(InputError, match=message):
        model_xml(Scene(arms=Arms(meshes=tmp_path)))


def test_building_the_model_chooses_no_gl_library():
    script = (
        "import sys; from shelftwin.twin.model.mjcf import model_xml, Scene; model_xml(Scene());"
        "print([name for name in sys.modules if name.startswith(('OpenGL', 'dm_control._render'))])"
    )
    headless = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "MUJOCO_GL")}
    done = subprocess.run(
        [sys.executable, "-c", script], env=headless, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("[]\n", "")


@pytest.mark.parametrize(
    ("geom", "name"),
    [
        ("left/forearm_link#1", "left forearm"),
        ("right/handle", "right handle"),
        ("board_2", "board 2"),
        ("panel_left", "left panel"),
    ],
)
def test_parts_have_plain_names(geom, name):
    assert part_name(geom) == name
