import os
import random
import re
import warnings

import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.recordings.conventions import Conventions
from shelftwin.recordings.detect import MAX_BYTES, read_recording
from shelftwin.recordings.learn import learn
from shelftwin.recordings.summary import summary
from tests.recordings import exports as ex
from tests.recordings.exports import convert

TEXTS = {
    "motive": ex.motive(),
    "motive-euler": ex.motive(rotation="XYZ"),
    "vicon-markers": ex.vicon_markers(),
    "vicon-object": ex.vicon_body("Objects", "Box:Box", ex.ROTATION.as_rotvec(), "rad"),
    "qualisys-3d": ex.qualisys("3D", clock=True, titles=True),
    "qualisys-6d": ex.qualisys("6D", clock=False, titles=False),
    "trc": ex.trc(),
    "tum": ex.tum(),
    "euroc": ex.euroc(),
    "rostopic": ex.rostopic(),
    "tf": ex.rostopic_tf(),
    "nested": ex.nested_csv(),
    "nested-tf": ex.nested_tf(),
    "matrix-rows": ex.grid(ex.TIME, ex.matrices().reshape(-1, 16)[:, :12]),
    "poses": ex.pose_file(),
}
FILES = {name: text.encode() for name, text in TEXTS.items()} | {"c3d": ex.c3d()}
FILES["npy"] = ex.array_file(np.column_stack([ex.TIME, ex.POSITION, ex.WXYZ]))
FILES["stacked"] = "".join(
    f"{t}\n{ex.grid(m)}" for t, m in zip(ex.TIME, ex.matrices(), strict=True)
).encode()
SCRAPS = [
    b"",
    b"\n",
    b",",
    b"\t",
    b'"',
    b"\0",
    b"\xff",
    b"-",
    b"0",
    b"nan",
    b"1e308",
    b"9" * 30,
    b"x",
]
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 60))


def damaged(content, rng):
    data, reach = bytearray(content), rng.choice([30, 700, len(content)])
    for _ in range(rng.randint(1, 3)):
        at, lines = rng.randrange(min(reach, len(data)) + 1), data.splitlines(keepends=True)
        match rng.randrange(6):
            case 0:
                del data[at:]
            case 1:
                data[at : at + rng.choice([0, 1, 8, 60])] = rng.choice(SCRAPS)
            case 2:
                data[at : at + 1] = rng.randbytes(1)
            case 3 if lines:
                line = rng.randrange(min(len(lines), 14))
                data = bytearray().join(
                    [*lines[:line], *[lines[line]] * rng.choice([0, 2]), *lines[line + 1 :]]
                )
            case _:
                cells = list(re.finditer(rb"[^,\t \n]+", data[: 2 * reach]))
                for cell in rng.sample(cells, min(len(cells), 1)):
                    data[cell.start() : cell.end()] = rng.choice(SCRAPS)
    return bytes(data)


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_named_and_nothing_else_happens(saved, name):
    rng, refused = random.Random(name), 0
    body = {"qualisys-6d": "Big box", "tf": "box", "nested-tf": "box"}.get(name)
    rotation = "wxyz" if name == "npy" else None
    for _ in range(ROUNDS):
        path = saved(damaged(FILES[name], rng))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                summary(read_recording(path, Conventions(rotation=rotation)))
                convert(path, body=body, rotation=rotation)
            except InputError as error:
                assert str(path) in str(error)
                refused += 1
    assert 0 < refused < ROUNDS


@pytest.mark.parametrize("name", TEXTS)
def test_a_file_cut_in_mid_row_names_that_line(saved, name):
    lines = TEXTS[name].strip().splitlines()[:-3]
    text = "\n".join([*lines[:-1], lines[-1][: len(lines[-1]) // 2]])
    with pytest.raises(InputError, match=rf"take.dat, line {len(lines)}: .*(cut short|stops)"):
        read_recording(saved(text))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "line 1: the file is empty"),
        (b"\n \n", "line 1: the file is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", "line 1: this is a picture"),
        (b"PK\x03\x04 [Content_Types].xml", "line 1: .*workbook"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"format = 1\n[shelf]\nfront = 0.8\n", "line 1: this is not a recording"),
        (b"t,x,y,z,qw,qx,qy,qz\n", "line 1: there are no rows"),
        (ex.motive().replace(",Name,Box,", ",Name,Bx,"), "line 8: 'Bx' lacks some columns"),
        (TEXTS["qualisys-6d"].replace("box\n0.70000000", "box\n#REF!"), "line 10: .*'#REF!'"),
        (b"t,x,y,z,qw,qx,qy,qz\n0,0,0,,1,0,0,0\n1,0,0,,1,0,0,0\n", "line 1: the column z has no"),
        (ex.c3d()[:300], "header is cut short"),
        (ex.c3d()[:-100], "ends after 28 of its 30 frames"),
        (ex.pose_file().replace("\n0.04000000", "\nsoon"), "line 4: t is 'soon'"),
        (ex.pose_file().replace("\n0.04000000", "\n"), "line 4: the time is missing"),
        (ex.pose_file().replace("\n0.50000000", "\n0"), "line 27: time steps back"),
        (ex.pose_file().replace("qz\n", "qz\n-1,0,0,0,2,0,0,0\n"), "line 2: .*length 2"),
        (ex.pose_file().replace("qz\n", "qz,X\n"), "line 1: two columns are called 'X'"),
    ],
    ids=range(17),
)
def test_a_wrong_file_gets_its_line_and_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        convert(saved(content))


@pytest.mark.parametrize("name", ["qualisys-3d", "trc", "vicon-markers", "nested"])
def test_rows_that_lack_their_last_column_are_not_misread(saved, name):
    text = re.sub(r"(?m)^(\d.{50,})[,\t].*$", r"\1", TEXTS[name])
    with pytest.raises(InputError, match=r"column is missing|no rotation"):
        convert(saved(text.replace(",z,w\n", ",z\n")))


def test_a_column_cut_from_amid_vicons_markers_does_not_mix_them(saved):
    rows = (line.split(",") for line in TEXTS["vicon-markers"].splitlines())
    lines = [",".join(c if "Box" in "".join(c) else c[:2] + c[3:]) for c in rows]
    with pytest.raises(InputError, match=r"line 4: .*column is missing"):
        convert(saved("\n".join(lines)))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"take\*.c3d: there is no such file"):
        learn(tmp_path / "take*.c3d")
    with pytest.raises(InputError, match="this is a folder"):
        learn(tmp_path)


@pytest.mark.parametrize(("size", "limit"), [(MAX_BYTES + 1, "8 GiB"), (4 << 30, "rows")])
def test_a_file_past_the_limit_is_refused_before_it_is_read(saved, size, limit):
    path = saved(ex.pose_file() + ex.grid(ex.TIME, ex.POSITION, ex.WXYZ) * 200)
    os.truncate(path, size)  # the rest is a hole, which would not parse
    with pytest.raises(InputError, match=f"limit.*{limit}"):
        read_recording(path)
