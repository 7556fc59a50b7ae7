import subprocess
import sys

import numpy as np
from sklearn.mixture import GaussianMixture

from shelftwin.gmm import em
from shelftwin.gmm.em import fit_mixture
from shelftwin.gmm.mixture import Mixture
from shelftwin.gmm.skill import Skill

TIME = np.linspace(0, 3, 240)
WAVES = np.sin(np.outer(TIME, np.arange(1, 7)))
ROWS = np.column_stack([TIME, WAVES + 0.05 * np.random.default_rng(0).standard_normal((240, 6))])
LABELS = np.arange(240) // 60


def test_on_one_take_tied_em_is_scikit_learns():
    begun = ROWS[None], np.eye(4)[LABELS], np.diag(np.linspace(1e-3, 1e-2, 7))
    ours = em.tied_em(*begun)
    assert abs(ours - begun[1]).max() > 0.5
    np.testing.assert_allclose(ours, em.plain_em(*begun), atol=1e-7)


def test_tying_the_takes_follows_the_move_closer_than_gaussian_mixture_does():
    """The bundled takes' mean is missed by 3.4 mm tied, and by 4.4 to 7.2 mm untied."""
    skill = Skill.bundled()
    time, takes = skill.average.time, skill.coordinates
    rows = np.concatenate([np.column_stack([time, take]) for take in takes])
    unit = np.array([np.diff(time).mean() / 12**0.5, *em.RESOLUTION / em.IN_METRES])

    def miss(mixture):
        return np.linalg.norm((mixture.regress(time) - takes.mean(axis=0))[:, :3], axis=1).max()

    untied = []
    for seed in range(3):
        fit = GaussianMixture(15, reg_covar=1.0, random_state=seed).fit(rows / unit)
        covariances = fit.covariances_ * np.outer(unit, unit)
        untied.append(miss(Mixture.sorted(fit.weights_, fit.means_ * unit, covariances)))
    tied = miss(fit_mixture(time, takes, 15))
    assert tied < min(untied)
    assert tied < 0.7 * np.mean(untied)


def test_scikit_learn_is_imported_only_to_learn():
    script = """
import sys
import shelftwin as st
skill = st.Skill.bundled()
for method in ("gmm", "gmm-scene"):
    st.free_path(skill, skill.start, skill.goal, method=method)
assert st.learn and st.plan and "sklearn" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_takes_that_lie_apart_share_every_component():
    takes = 0.1 * WAVES + np.array([-0.05, 0.05])[:, None, None] * np.eye(6)[1]
    mixture = fit_mixture(TIME, takes, 20)
    np.testing.assert_allclose(mixture.regress(TIME)[:, 1], 0.1 * WAVES[:, 1], atol=0.002)
    scatter = np.sqrt(mixture.schur[:, 1, 1] * mixture.time_variances)
    np.testing.assert_allclose(scatter, 0.05, rtol=0.01)
