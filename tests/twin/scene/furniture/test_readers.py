import numpy as np
import pytest
import trimesh

from shelftwin.core.errors import InputError
from shelftwin.twin.scene.cell import Obstacle, Scene
from shelftwin.twin.scene.furniture.meshes import read_mesh
from tests.furniture import block, bookcase, cell_with

CUBE = block((0.2, 0.2, 0.2), (0, 0, 0.1))
BOX = '<geometry><box size="0.1 0.2 0.4"/></geometry>'
QUARTER = "0.70710678"


def urdf(body, more=""):
    return f'<robot name="r"><link name="a"><collision>{body}</collision></link>{more}</robot>'


def moveit(*entries):
    return "world:\n  collision_objects:\n" + "".join(f"  - {{{entry}}}\n" for entry in entries)


def bounds(folder, name, text):
    """The least and the greatest x, y and z of each part, by its name."""
    (folder / name).write_text(text)
    parts = Obstacle(file=folder / name).parts
    return {part.name: pytest.approx(part.pieces[0].bounds.ravel(), abs=1e-6) for part in parts}


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "obj"])
def test_a_mesh_has_the_triangles_that_trimesh_wrote(tmp_path, kind):
    bookcase().export(file := tmp_path / f"unit.{kind[:3].upper()}", kind)
    assert read_mesh(file) == pytest.approx(bookcase().triangles, abs=1e-6)


def test_a_binary_stl_may_begin_with_solid(tmp_path):
    (tmp_path / "a.stl").write_bytes(b"solid part".ljust(80) + CUBE.export(None, "stl")[80:])
    assert len(read_mesh(tmp_path / "a.stl")) == 12


def test_an_obj_face_keeps_its_notch_and_may_count_backward(tmp_path):
    corners = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
    text = "mtllib absent.mtl\n" + "".join(f"v {x} {y} 0 0.5 0.5 0.5\n" for x, y in corners)
    (tmp_path / "u.obj").write_text(text + "f -8/1/1 -7//1 -6/1 -5 \\\n 5 6 7 8 # a U\n")
    assert trimesh.triangles.area(read_mesh(tmp_path / "u.obj")).sum() == pytest.approx(9 - 2)


def test_a_urdf_link_is_where_its_joints_put_it(tmp_path):
    more = f"""
        <link name="b"><collision><origin xyz="1 0 0"/>{BOX}</collision><x:y/></link>
        <link name="c"><visual>{BOX}</visual></link>
        <joint name="j" type="revolute"><parent link="a"/><child link="b"/>
          <origin xyz="0 0 2" rpy="1.57079633 0 1.57079633"/></joint>"""
    rod = f'<origin xyz="0 0 1" quat_xyzw="{QUARTER} 0 0 {QUARTER}"/>'
    rod += '<geometry><cylinder radius="0.1" length="0.6"/></geometry>'
    assert bounds(tmp_path, "r.urdf", urdf(rod, more)) == {
        "a": [-0.1, -0.3, 0.9, 0.1, 0.3, 1.1],
        "b": [-0.2, 0.95, 1.9, 0.2, 1.05, 2.1],  # its x, y and z lie along y, z and x
    }


@pytest.mark.parametrize(
    "address", ["meshes/c.stl", "package://shop/meshes/c.stl", "package://shop/a/b/meshes/c.stl"]
)
def test_a_urdf_finds_its_mesh_and_scales_it(tmp_path, address):
    (tmp_path / "meshes").mkdir()
    CUBE.export(tmp_path / "meshes/c.stl")
    text = urdf(f'<geometry><mesh filename="{address}" scale="1 -2 3"/></geometry>')
    assert bounds(tmp_path, "r.urdf", text) == {"": [-0.1, -0.2, 0, 0.1, 0.2, 0.6]}


def test_moveits_two_formats_agree_on_scalar_last_and_on_a_cylinder(tmp_path):
    turn = f"{{x: {QUARTER}, y: 0, z: 0, w: {QUARTER}}}"
    echo = moveit(
        "id: can, pose: {position: {x: 1, y: 0, z: 1}, orientation: {x: 0, y: 0, z: 0, w: 1}}, "
        "primitives: [{type: 3, dimensions: [0.6, 0.1]}], "
        f"primitive_poses: [{{position: [0, 0, 0.5], orientation: {turn}}}]"
    )
    shape = f"1\ncylinder\n0.1 0.6\n{{}}\n{QUARTER} 0 0 {QUARTER}\n0 0 0 0\n"
    posed = f"shop\n* can\n1 0 1\n0 0 0 1\n{shape.format('0 0 0.5')}0\n.\n"
    older = f"shop\n* can\n{shape.format('1 0 1.5')}.\n"
    for name, text in (("a.yaml", f"{echo}---\n"), ("b.scene", posed), ("c.scene", older)):
        assert bounds(tmp_path, name, text) == {"": [0.9, -0.3, 1.4, 1.1, 0.3, 1.6]}


def test_the_real_bookshelf_has_its_cans_and_boards(shared):
    parts = Obstacle(file=shared / "cells/bookshelf_small.yaml").parts
    found = {part.name: part.pieces[0].bounds.ravel() for part in parts}
    assert found["Can3"] == pytest.approx([0.47, -0.03, 1.01, 0.53, 0.03, 1.15])
    assert found["shelf_bottom"] == pytest.approx([0.4, -0.5, 0.98, 1.6, 0.5, 1.02])


def test_position_attitude_and_scale_apply_to_all_that_a_file_holds(tmp_path):
    y_up = bookcase().apply_transform(trimesh.transformations.euler_matrix(-np.pi / 2, 0, 0))
    keys = {"scale": 0.001, "rpy_deg": (90, 0, 90), "position": (0, 1, 0)}
    pose = cell_with(tmp_path, y_up.apply_scale(1000), **keys).place("unit:2", y=0.1)
    assert pose.position == pytest.approx([-0.1, 0.95, 0.43], abs=1e-5)


def lying(mesh):
    return mesh.apply_transform(trimesh.transformations.euler_matrix(-np.pi / 2, 0, 0))


def stl(mesh):
    return mesh.export(None, "stl")


ONE_BOX = "primitives: [{type: box, dimensions: [1, 1, 1]}], primitive_poses: "
BAD_FILES = [
    ("a.stl", None, "no such file; check the path"),
    ("a.stl", b"", "empty; export it again"),
    ("a.stl", bytes(84), "empty: it has no faces"),
    ("a.stl", "solid a\nendsolid a\n", "empty: it has no faces"),
    ("a.stl", stl(CUBE)[:400], "6 of its 12 faces, so the file is cut short"),
    ("a.stl", CUBE.export(None, "stl_ascii")[:900], "cut short"),
    ("a.stl", stl(bookcase().apply_scale(1000)), "millimetres, set scale = 0.001"),
    ("a.stl", stl(bookcase().apply_scale(0.001)), "only 0.94 mm across"),
    ("a.stl", stl(lying(bookcase().apply_translation((0, 0.1, 0)))), "rpy_deg = [90, 0, 0]"),
    ("a.stl", bytes(80) + (200_001).to_bytes(4, "little") + bytes(50 * 200_001), "is 200,000"),
    ("a.obj", bookcase().export(None, "obj").rpartition("\nf")[0][:-300], "cut short"),
    ("a.obj", "v 0 0 0\nv 1 0 0\nf 1 2 3\n", "line 3: this face lacks a corner"),
    ("a.obj", "v 0 0 0\nv 1 0 0\n", "no faces"),
    ("a.dae", "<COLLADA/>", "must be STL, OBJ, URDF"),
    ("a.urdf", urdf(BOX)[:-12], "cut short"),
    ("a.urdf", urdf('<geometry><mesh filename="b.stl"/></geometry>'), "link 'a': the mesh 'b.stl'"),
    ("a.urdf", urdf('<geometry><mesh filename="http://127.0.0.1/b.stl"/></geometry>'), "fetched"),
    ("a.urdf", urdf('<geometry><box size="${w} 1 1"/></geometry>'), "xacro is not run"),
    ("a.urdf", '<!DOCTYPE r [<!ENTITY e SYSTEM "b.txt">]>' + urdf("&e;"), "not expanded"),
    ("a.urdf", urdf(BOX, '<joint><parent link="z"/><child link="a"/></joint>'), "'z' is no link"),
    ("a.urdf", urdf(BOX, '<joint><parent link="a"/><child link="a"/></joint>'), "loop"),
    ("a.urdf", urdf("</collision><collision>".join([BOX] * 1001)), "over 1,000 shapes"),
    ("a.yaml", "world: !!python/object/apply:print [1]", "not plain YAML"),
    ("a.yaml", "image_width: 640", "no MoveIt scene"),
    ("a.yaml", moveit(f"id: top, {ONE_BOX}[]"), "object 'top': it has 1 primitives but 0"),
    ("a.yaml", moveit(f"id: top, {ONE_BOX}[{{position: {{X: 1}}}}]"), "only the keys x, y, z"),
    ("a.yaml", "world: {collision_objects: [], octomap: {octomap: {data: [1]}}}", "octomap"),
    ("a.scene", "shop\n* top\n1\nbox\n1 1 1\n0 0 1\n", "object 'top': the closing dot"),
]


@pytest.mark.parametrize(("name", "content", "fix"), BAD_FILES, ids=lambda each: f"{each!s:.12}")
def test_a_bad_file_gets_a_message_with_the_file_the_part_and_the_fix(tmp_path, name, content, fix):
    if content is not None:
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    text = f'shelf = false\n[[obstacle]]\nname = "rack"\nfile = "{name}"\nposition = [1, 0, 0]'
    (tmp_path / "cell.toml").write_text(text)
    with pytest.raises(InputError) as caught:
        Scene.load(tmp_path / "cell.toml")
    assert f"cell.toml, line 4: obstacle 'rack': {tmp_path / name}" in str(caught.value)
    assert fix in str(caught.value)


@pytest.mark.parametrize(
    ("mesh", "keys", "doubt"),
    [
        (lying(bookcase()), {"position": (1, 0, 0.5)}, "may lie on its side"),
        (bookcase(), {"rpy_deg": (180, 0, 0)}, "0.62 m under the floor"),
        (bookcase(divided=True), {}, None),
    ],
)
def test_a_mesh_that_may_be_the_wrong_way_up_gets_a_warning(tmp_path, caplog, mesh, keys, doubt):
    cell_with(tmp_path, mesh, **keys)
    assert doubt in caplog.text if doubt else not caplog.text


def test_too_many_obstacles_are_refused_with_the_limit():
    obstacles = [Obstacle((0.01, 0.01, 0.01), (2, 0, 1))] * 1001
    assert len(Scene(shelf=None, obstacles=obstacles[1:]).fixtures()) == 1000
    with pytest.raises(InputError, match="over 1,000 convex pieces"):
        Scene(obstacles=obstacles)


def test_a_file_over_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "a.obj").open("wb") as stream:
        stream.truncate(65 << 20)
    with pytest.raises(InputError, match="limit of 64 MB"):
        Obstacle(file=tmp_path / "a.obj")


def test_a_base_inside_a_mesh_is_named_but_one_in_its_hollow_is_not(tmp_path):
    with pytest.raises(InputError, match=r"arms\.left stands inside the unit; move"):
        cell_with(tmp_path, bookcase(), position=(0, 0, 0))
    assert cell_with(tmp_path, bookcase(), position=(0, 0, -0.12)).surfaces()[-1].name == "floor"
