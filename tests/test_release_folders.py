"""What a release saved opens, whole, in every later one. tests/saved/make.py wrote the folders."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import transcribe

SAVED = ROOT / "tests/saved/0.1.0"
OPTIMA = [
    *("ode", "radau", "constrained", "age", "upwind", "space", "age-space", "tables"),
    *("names", "kept", "check", "sensitivities", "report"),
]
OTHERS = ["edited", "simulated", "failure", "kept/failed"]


@pytest.fixture
def copy(tmp_path):
    return lambda name: shutil.copytree(SAVED / name, tmp_path / name)


def read(path):
    if path.suffix == ".csv":
        text = pd.read_csv(path, dtype=str).drop(columns=["status", "message"], errors="ignore")
        return text.map(float)  # exact, as pandas' own parser need not be
    return json.loads(path.read_text(encoding="utf-8"))


def holds(actual, saved):
    """Keys may have been added since."""
    if isinstance(saved, dict):
        return all(key in actual and holds(actual[key], saved[key]) for key in saved)
    if isinstance(saved, list):
        return len(actual) == len(saved) and all(map(holds, actual, saved))
    return actual == saved


def assert_whole(solution, *folders):
    """Each file is looked for in the first of the folders that has it."""

    def saved(name):
        return read(next(folder / name for folder in folders if (folder / name).exists()))

    summary = saved("summary.json")
    assert solution.names == list(summary["results"])
    for name in summary.pop("results"):
        pd.testing.assert_frame_equal(
            solution.to_pandas(name), saved(f"{name}.csv"), check_exact=True
        )
    assert holds(solution.problem.as_dict(), summary.pop("problem"))
    objective = summary.pop("objective")
    np.testing.assert_equal(solution.objective, np.nan if objective is None else objective)
    for fact in summary.keys() - {"format"}:
        assert holds(getattr(solution, fact), summary[fact]), fact


@pytest.mark.parametrize("name", OPTIMA + OTHERS)
def test_a_solution_opens_whole_and_can_be_saved_again(name, copy):
    folder = copy(name)
    solution = transcribe.open(folder)
    assert_whole(solution, SAVED / name)
    assert_whole(transcribe.open(solution.save(folder)), SAVED / name)


def test_states_that_differ_only_in_case_open(tmp_path):
    shutil.unpack_archive(SAVED / "case.zip", tmp_path)
    if (tmp_path / "S.csv").samefile(tmp_path / "s.csv"):
        pytest.skip("this file system cannot hold the folder")
    assert_whole(transcribe.open(tmp_path), tmp_path)


@pytest.mark.parametrize("name", ["unmoved", "half-moved"])
def test_a_save_cut_short_opens_as_the_newer_solution(name, copy):
    folder = copy(name)
    solution = transcribe.open(folder)
    assert solution.problem.parameters == {"r": 2}
    assert_whole(solution, SAVED / name / ".transcribe-committed", SAVED / name)
    transcribe.open(SAVED / "ode").save(folder)
    assert_whole(transcribe.open(folder), SAVED / "ode")


@pytest.mark.parametrize("name", ["check", "tables", "report"])
def test_a_check_opens_whole(name, copy):
    check, saved = transcribe.open_check(copy(name)), read(SAVED / name / "check.json")
    assert_whole(check.solution, SAVED / name)
    for result in saved.pop("results"):
        values = read(SAVED / name / f"{result}.csv")[result]
        np.testing.assert_array_equal(check[result].values.ravel(), values)
    assert holds(check.as_dict() | {"format": 1}, saved)
    assert check.conclusion in str(check)


@pytest.mark.parametrize("name", OPTIMA)
def test_a_solution_serves_as_a_start(name, copy):
    saved = transcribe.open(folder := copy(name))
    quadrature = "right" if name == "upwind" else None
    again = transcribe.solve(
        saved.problem, scheme=saved.scheme, quadrature=quadrature, start=str(folder)
    )
    assert again.start["from"] == "saved"
    assert again.objective == pytest.approx(saved.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "pictures"),
    [("sweep", ["sweep"]), ("scan", ["scan"]), ("refine", ["refine"]), ("unmoved", ["solution"])]
    + [("kept/failed", ["sweep", "refine"]), ("report", ["solution", "check"])],
)
def test_results_plot(name, pictures, copy, run):
    folder = copy(name)
    assert run("plot", folder)[0] == 0
    assert {path.stem for path in folder.glob("*.png")} == set(pictures)


@pytest.mark.parametrize("name", ["tables", "failure"])
def test_results_report(name, copy, run):
    folder = copy(name)
    assert run("report", folder)[0] == 0
    summary = read(folder / "summary.json")
    told = summary["status"] if summary["objective"] is None else f"{summary['objective']:.10g}"
    assert told in (folder / "report.html").read_text(encoding="utf-8")


def test_a_scan_resumes(copy):
    folder, counts = copy("scan"), []
    table = transcribe.scan(
        transcribe.Problem(**read(folder / "scan.json")["problem"]),
        {"r": [1, 1.5, 2, 2.5]},
        out=folder,
        progress=lambda *count: counts.append(count),
    )
    assert counts == [(3, 4), (4, 4)]
    assert table["objective"][:3].tolist() == read(SAVED / "scan/scan.csv")["objective"].tolist()


@pytest.mark.parametrize("name", ["sweep", "scan", "refine", "equilibria"])
def test_a_new_solution_leaves_other_results_as_they_were(name, copy):
    transcribe.open(SAVED / "ode").save(folder := copy(name))
    for path in (SAVED / name).glob("[!.]*"):
        assert (folder / path.name).read_bytes() == path.read_bytes()


def test_a_new_solution_takes_the_old_ones_check_and_pictures_away(copy):
    transcribe.open(SAVED / "ode").save(folder := copy("report"))
    assert {p.name for p in folder.glob("[!.]*")} == {p.name for p in SAVED.glob("ode/[!.]*")}
