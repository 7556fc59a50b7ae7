"""Running the published protocol, and writing what came of it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from shelftwin.core.io.text import FilePath
from shelftwin.evaluation.benchmark.protocol import TRIALS, Protocol, measure
from shelftwin.evaluation.benchmark.results import Results
from shelftwin.evaluation.benchmark.tables import TabulatedResults, sheets, tables
from shelftwin.evaluation.jobs.journal import JOURNAL, resumes_first_format
from shelftwin.evaluation.jobs.outputs import PAGE, REPORT, Outputs
from shelftwin.evaluation.jobs.runner import Workers, run_jobs, versions
from shelftwin.evaluation.methods import METHODS, Method
from shelftwin.evaluation.reports.run import FORMAT
from shelftwin.evaluation.reports.tables import as_csv
from shelftwin.gmm.skill import Skill
from shelftwin.twin.scene.cell import Scene

FILES = ("results.csv", "comparisons.csv", "trials.csv", "tables.tex", "tables.md")


def benchmark(
    skill: Skill,
    scene: Scene,
    folder: FilePath,
    *,
    methods: Sequence[Method] = METHODS,
    planners: Sequence[Method] = (),
    trials: int = TRIALS,
    physics: bool = False,
    seed: int = 0,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
) -> Results:
    """`shelftwin benchmark`: fill `folder`, and return the results, which print as its tables.

    Args:
        methods: The methods to compare; by default all the built-in ones.
        planners: `Planner` classes of your own, to compare with those.
        trials: How many tasks each random condition has.
        physics: Whether the two arms also carry out every path.
    """
    protocol = Protocol(skill, scene, (*methods, *planners), trials, seed, physics)
    outputs = Outputs(Path(folder), "benchmark")
    return run_protocol(protocol, outputs, Workers(jobs, cluster, resume))


def run_protocol(protocol: Protocol, outputs: Outputs, workers: Workers) -> Results:
    """Measure every trial, and write the tables, `report.json` and `report.html`."""
    from shelftwin.evaluation.benchmark.page import write_benchmark_page

    protocol = replace(protocol, anywhere=resumes_first_format(outputs.folder, workers.resume))
    workers.check()
    outputs.begin(FILES, workers.resume)
    work, journal = partial(measure, protocol), outputs.folder / JOURNAL
    done = run_jobs(work, protocol.entries(), workers, journal=journal)
    paths = {key: record.pop("path") for key, record in done.items() if "path" in record}
    results = TabulatedResults(protocol, [record | {"id": key} for key, record in done.items()])
    texts = {name: as_csv(records) for name, records in sheets(results).items()} | {
        "tables.tex": "% \\usepackage{booktabs,graphicx}\n"
        + "\n".join(table.as_latex() for table in tables(results)),
        "tables.md": "\n".join(table.as_markdown() for table in tables(results)),
        REPORT: _report(results),
    }
    for name, text in texts.items():
        outputs.write(name, text.encode(errors="replace"))
    with outputs.writing(PAGE) as scratch:
        write_benchmark_page(scratch, results, paths)
    return results


def _report(results: Results) -> str:
    protocol = results.protocol
    report = {
        "format": FORMAT,
        "command": "benchmark",
        "seed": protocol.seed,
        "tasks": protocol.trials,
        "physics": protocol.physics,
        "methods": protocol.names,
        "demonstrations": protocol.skill.description,
        "scene": asdict(protocol.scene),
        "versions": versions(),
        "results": [asdict(row) for row in results.rows],
        "comparisons": [asdict(each) for each in results.comparisons],
        "trials": results.trials,
    }
    return json.dumps(report, indent=1) + "\n"
