import numpy as np
from matplotlib.figure import Figure

from shelftwin.evaluation.reports import html
from shelftwin.evaluation.reports.trial_plots import thinned

HOSTILE = """<script>throw new Error("ran")</script>"><b a='&amp;"""


def test_text_stays_text_wherever_it_is_put(tmp_path, open_page):
    html.write_page(
        tmp_path / "page.html",
        HOSTILE,
        html.tiles({HOSTILE: HOSTILE}),
        html.table([HOSTILE], [[HOSTILE]]),
        html.figure(Figure(figsize=(1, 1)), HOSTILE, dpi=50),
        iter([html.details(HOSTILE, HOSTILE, opened=True), HOSTILE]),
    )
    shown = open_page(tmp_path / "page.html")
    assert shown.title() == shown.get_attribute("img", "alt") == HOSTILE
    assert shown.text_content("main").count(HOSTILE) == 9
    assert shown.evaluate("document.querySelector('img').naturalWidth") == 50


def test_a_thinned_line_keeps_a_spike_of_one_step_at_its_time():
    time, force = np.arange(10_001) / 1000, np.ones((10_001, 2))
    force[4321, 0], force[10_000, 1] = 80, -50
    moments, values = thinned(time, force, count=100)
    assert len(moments) <= 100
    assert (values[:, 0].max(), values[-1, 1]) == (80, -50)
    assert abs(moments[values[:, 0].argmax()] - 4.321) < 0.06
