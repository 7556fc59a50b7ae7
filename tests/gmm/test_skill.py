import json
import pickle
import random

import numpy as np
import pytest

from shelftwin.core.errors import InputError
from shelftwin.gmm.reparameterize import reproduce
from shelftwin.gmm.skill import BUNDLED, Skill

SKILL = Skill.bundled()
TEXT = BUNDLED.read_text()
FIELDS = json.loads(TEXT)


def load(tmp_path, content):
    file = tmp_path / "skill.json"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Skill.load(file)


def test_a_saved_skill_gives_the_same_path(tmp_path):
    SKILL.save(tmp_path / "new" / "skill.json")
    again = Skill.load(tmp_path / "new" / "skill.json")
    paths = [reproduce(skill, SKILL.goal, SKILL.start) for skill in (SKILL, again)]
    np.testing.assert_array_equal(paths[0].position, paths[1].position)
    assert (again.phase_ends, again.description) == (SKILL.phase_ends, SKILL.description)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_skill_that_a_windows_editor_saved_is_read(tmp_path, encoding):
    assert load(tmp_path, TEXT.replace("\n", "\r\n").encode(encoding)).duration == SKILL.duration


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT[:5000], r"line \d+: this is not a whole JSON file"),
        ("t,x,y,z\n0,0,0,0\n", "line 1: this is not a whole JSON file"),
        ("[1, 2]", "no format number"),
        ("[" * 100_000, "no format number"),
        ('{"format": ' + "9" * 5000 + "}", "no format number"),
        ('{"format": 2}', "upgrade shelftwin"),
        ('{"format": 1, "trials": []}', '"priors" is missing'),
        (pickle.dumps(FIELDS), ""),
        ("", ""),
    ],
    ids=range(9),
)
def test_a_file_that_is_no_skill_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"skill\.json.*{cause}"):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("priors", lambda v: 2 * v, "sum to 1"),
        ("priors", lambda v: v.astype(str), "only numbers"),
        ("means", lambda v: v * np.nan, "only numbers"),
        ("means", lambda v: v[:, :6], "must have shape"),
        ("means", lambda v: v + 100, "stretch of the demonstrations' time"),
        ("covariances", lambda v: -v, "positive definite"),
        ("covariances", np.triu, "symmetric"),
        ("covariances", lambda v: v * 1e-300, "stretch of the demonstrations' time"),
        ("phase_ends", lambda v: v[::-1], "must rise"),
        ("phase_ends", lambda v: v * 1e6, "in seconds"),
        ("time", lambda v: v[::-1], "must rise"),
        ("time", lambda v: v * 2, "share one clock"),
        ("demonstrations", lambda v: v[:, 1:], "for every time"),
        ("demonstrations", lambda v: 0 * v, "quaternion is zero"),
    ],
)
def test_each_field_is_checked(tmp_path, key, change, cause):
    fields = FIELDS | {key: change(np.array(FIELDS[key])).tolist()}
    with pytest.raises(InputError, match=rf"skill\.json.*{cause}"):
        load(tmp_path, json.dumps(fields))


@pytest.mark.filterwarnings("error")
def test_a_damaged_skill_gives_an_input_error_or_a_path_with_the_right_ends(tmp_path):
    rng, refused = random.Random(0), 0
    small = json.dumps(FIELDS | {"demonstrations": FIELDS["demonstrations"][:1]})
    for _ in range(200):
        fields = json.loads(small)
        holder, key = fields, rng.choice(list(fields))
        while isinstance(holder[key], list) and rng.random() < 0.8:
            holder, key = holder[key], rng.randrange(len(holder[key]))
        holder[key] = rng.choice([None, "", [], [[]], {}, True, 0, -1, 0.5, 1e-200, 1e7, 10**400])
        try:
            path = reproduce(load(tmp_path, json.dumps(fields)), SKILL.start, SKILL.goal)
        except InputError:
            refused += 1
        else:
            assert path.pose(-1).error_to(SKILL.goal)[0] < 1e-6
    assert 100 < refused < 200
