import numpy as np
import pytest
from scipy import stats

from shelftwin.core.errors import InputError
from shelftwin.evaluation.sweep.analysis import Limit, analyse, explained
from shelftwin.evaluation.sweep.factors import (
    DEFAULT_RANGES,
    FACTORS,
    checked,
    draw,
    model_error,
    parse_range,
)
from shelftwin.evaluation.sweep.page import table, verdict
from shelftwin.evaluation.sweep.run import largest_passing, shaking
from shelftwin.evaluation.sweep.study import Study
from shelftwin.twin.execution.trace import Trace
from shelftwin.twin.model.joints import Gen3Joints
from shelftwin.twin.model.model_error import ModelError
from shelftwin.twin.scene.cell import Scene

SCENE = Scene()


def trials_with(fails, miss=lambda errors: 1.0, count=300):
    def trial(number):
        errors = draw(DEFAULT_RANGES, 0, number)
        status = "failure" if fails(errors) else "success"
        return {"status": status, "errors": errors, "metrics": {"position_error_mm": miss(errors)}}

    return [trial(number) for number in range(count)]


def search(task, factor, side, passed, failed):
    found = {"passed": passed, "failed": failed, "reason": f"task {task} failed"}
    return {"task": task, "factor": factor, "side": side, **found}


def test_the_default_worlds_fill_the_stated_ranges_and_have_no_other_error():
    worlds = [model_error(draw(DEFAULT_RANGES, 0, number)) for number in range(400)]
    stated = {
        "mass_factor": (0.7, 1.3),
        "friction": (0.5, 1.0),
        "box_offset": (-0.005, 0.005),
        "box_yaw_deg": (-2, 2),
        "shelf_offset": ([0, 0, -0.003], [0, 0, 0.003]),
        "joint_friction": (0, [1, 1, 1, 1, 0.5, 0.5, 0.5]),
        "delay": (0.002, 0.002),
    }
    for name, nominal in vars(ModelError()).items():
        if name not in stated:
            assert {getattr(world, name) for world in worlds} == {nominal}
            continue
        low, high = map(np.array, stated[name])
        values = np.array([getattr(world, name) for world in worlds])
        assert np.all((low <= values) & (values <= high)), name
        assert np.all(np.ptp(values, axis=0) >= 0.95 * (high - low)), name


@pytest.mark.parametrize("name", FACTORS)
def test_every_factor_changes_the_world_up_to_its_extremes(name):
    factor = FACTORS[name]
    worlds = {model_error({name: np.multiply(end, factor.signs)}) for end in factor.widest(SCENE)}
    assert len(worlds) == 2


def test_a_factors_draws_do_not_depend_on_the_others():
    alone, together = draw({"box_y": (-5, 5)}, 3, 7), draw(DEFAULT_RANGES, 3, 7)
    assert alone["box_y"] == together["box_y"] != together["box_x"]


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("mass=30", {"mass": (-30, 30)}),
        ("mass=-10:50%", {"mass": (-10, 50)}),
        ("joint-friction=2", {"joint_friction": (0, 2)}),
        ("delay = 4 ms:4 ms", {"delay": (4, 4)}),
        ("friction=off", {}),
        ("box_x=0", {}),
    ],
)
def test_a_range_is_read_in_its_factors_unit(setting, expected):
    assert checked(dict([parse_range(setting, SCENE)]), SCENE) == expected


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("mas=3", "did you mean mass"),
        ("mass", "no range"),
        ("mass=-3", "no range"),
        ("friction=0.3", "no range"),
        ("mass=5:1", "rising"),
        ("mass=nan:1", "rising"),
        ("mass=100", "within -95 to"),
        ("centre_of_mass=70", "within ±48 mm"),
    ],
)
def test_a_bad_range_says_what_is_wrong(setting, cause):
    with pytest.raises(InputError, match=cause):
        checked(dict([parse_range(setting, SCENE)]), SCENE)


@pytest.mark.parametrize(
    ("nominal", "limit", "extreme"), [(0, 2, 40), (0, 31, 40), (0.8, 0.2, 0.01)]
)
def test_the_search_brackets_a_known_limit(nominal, limit, extreme):
    def fails(value):
        return f"at {value}" if abs(value - nominal) > abs(limit - nominal) else ""

    passed, failed, reason = largest_passing(fails, nominal, extreme)
    assert (fails(passed), fails(failed)) == ("", reason) != ("", "")
    assert abs(failed - passed) < 0.15 * abs(limit - nominal)


def test_a_search_that_meets_no_failure_says_so():
    assert largest_passing(lambda _: "", 0, 40) == (40, None, "")


def test_the_explained_share_is_the_textbook_adjusted_r_squared_with_its_f_test():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 40)
    y = x**2 + rng.normal(0, 0.5, 40)
    r2 = 1 - np.linalg.lstsq(np.vander(x, 3), y)[1][0] / np.sum((y - y.mean()) ** 2)
    p_value = stats.f.sf(r2 / 2 / ((1 - r2) / 37), 2, 37)
    assert explained(x, y) == pytest.approx((1 - (1 - r2) * 39 / 37, p_value))


@pytest.mark.parametrize(
    ("fails", "name"),
    [
        (lambda errors: errors["friction"][0] < 0.56, "friction"),
        (lambda errors: abs(errors["box_yaw"][0]) > 1.7, "box_yaw"),
        (lambda errors: errors["joint_friction"].mean() > 0.58, "joint_friction"),
    ],
)
def test_the_factor_behind_the_failures_matters_most(fails, name):
    trials = trials_with(fails, miss=lambda errors: abs(errors["box_x"][0]))
    findings = analyse(trials, [], DEFAULT_RANGES, SCENE)
    assert findings.matters_most == findings.effects[0].factor == name


def test_failures_by_chance_are_blamed_on_no_factor():
    coin = np.random.default_rng(1)
    findings = analyse(trials_with(lambda _: coin.random() < 0.2), [], DEFAULT_RANGES, SCENE)
    assert findings.matters_most is None


def test_without_failures_the_factor_nearest_its_limit_on_any_task_matters_most():
    trials = trials_with(lambda _: False, miss=lambda errors: abs(errors["box_x"][0]))
    searches = [
        search("1", "friction", "low", 0.2, 0.19),
        search("2", "friction", "low", 0.4, 0.39),
        search("1", "box_x", "high", 10, 11),
        search("1", "mass", "low", -95, None),
    ]
    findings = analyse(trials, searches, DEFAULT_RANGES, SCENE)
    assert (findings.matters_most, findings.strongest.factor) == ("friction", "box_x")
    assert findings.effects[0].low == Limit(0.4, 0.39, "task 2 failed")
    assert [effect.used for effect in findings.effects[:3]] == pytest.approx([0.75, 0.5, None])


def test_a_refusal_counts_against_the_rate():
    trials = [*trials_with(lambda _: False, count=3), {"status": "refused", "metrics": {}}]
    assert analyse(trials, [], DEFAULT_RANGES, SCENE).rate == 0.75
    assert analyse(trials[3:], [], DEFAULT_RANGES, SCENE).rate == 0


@pytest.mark.parametrize("count", [6, 12, 60])
def test_shares_that_chance_would_give_are_not_printed(count):
    coin = np.random.default_rng(2)
    trials = trials_with(lambda _: False, miss=lambda _: coin.random(), count=count)
    findings = analyse(trials, [], DEFAULT_RANGES, SCENE)
    assert table(findings)[0] == ("Error", "Drawn from")
    assert [effect.explains for effect in findings.effects] == [None] * len(FACTORS)
    words = " ".join(verdict(findings, Study(count)))
    assert ("takes 20 trials or more" if count < 20 else "better than chance") in words
    assert "That is 100% " in words


def test_only_the_share_that_beats_chance_is_printed():
    trials = trials_with(lambda _: False, miss=lambda errors: abs(errors["box_x"][0]), count=40)
    header, *rows = table(analyse(trials, [], DEFAULT_RANGES, SCENE))
    assert [row[0] for row in rows if row[header.index("Explains")]] == ["box_x"]


def test_real_joints_replace_the_friction_and_the_delay_that_stood_in_for_them():
    drawn, ideal = (Study(joints=kind).varying({}, False, SCENE) for kind in ("drawn", "scene"))
    assert set(ideal.ranges) - set(drawn.ranges) == {"joint_friction", "delay"}
    assert ideal.joints_of(SCENE, 3) is None
    assert [drawn.joints_of(SCENE, seed).drive for seed in (2, 3)] == ["torque", "current"]
    assert Study(joints="drawn", drive="torque").joints_of(SCENE, 3).drive == "torque"


@pytest.mark.parametrize("ms", [0, 1, 7])
def test_a_delay_is_the_whole_time_from_a_reading_to_its_torque(ms):
    world = model_error({"delay": ms}, joints=Gen3Joints())
    total = world.delay + world.joints.reading_age + world.joints.command_lag
    assert total == pytest.approx(ms / 1000)


@pytest.mark.parametrize(
    ("hertz", "amplitude", "words"), [(60, 0.5, "shook by 0.35 N·m"), (60, 0.4, ""), (5, 10, "")]
)
def test_only_a_fast_and_large_swing_of_a_command_is_shaking(hertz, amplitude, words):
    time, ctrl = np.arange(4000) / 1000, np.full((4000, 14), 20.0)
    ctrl[:, 9] += amplitude * np.sin(2 * np.pi * hertz * time)
    found = shaking(Trace(time, np.zeros((4000, 21)), np.zeros((4000, 20)), ctrl))
    assert words in found and bool(found) == bool(words)
