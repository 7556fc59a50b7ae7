"""The figures that the paper reports, on a scene and demonstrations that it does not publish."""

from __future__ import annotations

SOURCE = (
    "Lee, Kulkarni, Wong, Yang, Noronha, Wee and Campolo, “Generalizing Robot Trajectories from "
    "Single-Context Human Demonstrations: A Probabilistic Approach”"
)

_NAMES = (
    "success",
    *(
        f"{measure}_{unit}"
        for measure in ("start_error", "goal_error", "grasp_deviation", "release_deviation")
        for unit in ("mm", "deg")
    ),
    "shape_deviation",
)
_ROWS = {
    "training": {
        "gmm": (1.0, 0.89, 0.05, 0.33, 0.27, 5.51, 0.32, 1.17, 0.07, 1.65e-4),
        "dmp": (1.0, 0.00, 0.00, 0.92, 0.25, 6.54, 0.39, 2.26, 0.26, 0.51e-4),
        "tpgmm": (1.0, 0.46, 0.12, 0.26, 0.26, 7.09, 0.41, 3.57, 0.24, 1.18e-4),
        "promp": (1.0, 1.60, 0.07, 0.66, 0.14, 5.53, 0.41, 1.72, 0.23, 7.92e-4),
    },
    "translational": {
        "gmm": (0.88, 0.79, 0.07, 0.27, 0.29, 4.63, 0.27, 1.28, 0.68, 0.10),
        "dmp": (0.12, 0.00, 0.00, 33.09, 0.25, 36.69, 0.05, 6.85, 0.17, 0.23),
        "tpgmm": (0.20, 425.73, 0.19, 425.83, 0.29, 6.74, 0.35, 4.17, 0.83, 0.00),
        "promp": (0.02, 485.95, 4.67, 402.38, 3.24, 207.99, 28.75, 133.53, 31.60, 0.28),
    },
    "combined": {
        "gmm": (0.78, 0.79, 0.07, 0.27, 0.29, 4.61, 0.50, 1.29, 1.53, 0.11),
        "dmp": (0.08, 0.00, 0.00, 34.38, 1.17, 38.08, 1.22, 7.11, 0.29, 0.24),
        "tpgmm": (0.10, 441.76, 23.12, 441.89, 21.76, 16.75, 0.52, 10.86, 1.09, 0.05),
        "promp": (0.00, 527.80, 16.10, 417.93, 11.05, 482.03, 72.28, 465.44, 91.62, 0.50),
    },
}
_ABLATION = {
    "gmm": {"linear_jerk_m_s3": 3.42, "angular_jerk_deg_s3": 637.80},
    "gmm-means": {"success": 0.52, "linear_jerk_m_s3": 10.16, "angular_jerk_deg_s3": 802.94},
}


def published(condition: str, method: str) -> dict[str, float]:
    """What the paper gives for a method, by our metrics' names; success is a rate from 0 to 1."""
    figures = dict(zip(_NAMES, _ROWS[condition].get(method, ()), strict=False))
    return figures | (_ABLATION.get(method, {}) if condition == "combined" else {})
