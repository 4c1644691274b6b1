import dataclasses
import json
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, changed
from known import AGED, LOGISTIC, SMALL

import transcribe


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("scheme", ["difference", "radau", "characteristics", "tr-bdf2"])
def test_a_saved_solution_opens_whole(scheme, tmp_path):
    problem = changed(SMALL[scheme], title="λ <b>", constraints={"end": "0 <= final(1 + r*u)"}
                      if scheme != "tr-bdf2" else {})  # fmt: skip
    solution = transcribe.solve(problem, scheme=scheme)
    opened = transcribe.open(solution.save(tmp_path))
    xr.testing.assert_identical(opened.to_xarray(), solution.to_xarray())
    assert opened.problem.as_dict() == problem.as_dict()
    for field in dataclasses.fields(solution)[1:]:
        assert field.name[0] == "_" or getattr(opened, field.name) == getattr(solution, field.name)


def test_csv_has_a_column_for_each_axis_then_its_own_name(tmp_path):
    solution = transcribe.solve(AGED)
    solution.save(tmp_path)
    table = pd.read_csv(tmp_path / "costate_x.csv")
    assert list(table) == ["t", "a", "costate_x"]
    pd.testing.assert_frame_equal(table, solution.to_pandas("costate_x"))
    assert json.loads((tmp_path / "summary.json").read_text())["format"] == 1


def test_only_our_own_outdated_files_are_removed(tmp_path):
    (tmp_path / "notes.csv").write_text("mine")
    transcribe.solve(LOGISTIC).save(tmp_path)
    transcribe.simulate(LOGISTIC, {"u": 0}).save(tmp_path)
    assert (tmp_path / "notes.csv").read_text() == "mine"
    assert not (tmp_path / "costate_x.csv").exists()


def test_a_file_of_the_users_is_never_overwritten(tmp_path):
    (tmp_path / "u.csv").write_text("mine")
    with pytest.raises(transcribe.InputError, match="in the way"):
        transcribe.solve(LOGISTIC).save(tmp_path)
    assert contents(tmp_path) == {"u.csv": b"mine"}


def test_a_failure_leaves_earlier_results(tmp_path):
    transcribe.solve(LOGISTIC).save(tmp_path)
    before = contents(tmp_path)
    folder = transcribe.solve(LOGISTIC, options={"max_iter": 1}).save(tmp_path)
    assert contents(tmp_path) == before
    assert transcribe.open(folder).status == "iteration limit"


@pytest.mark.parametrize("moves", range(6))
def test_a_write_cut_short_leaves_one_whole_solution(tmp_path, monkeypatch, moves):
    old, new = (transcribe.solve(LOGISTIC.replace({"r": r})) for r in (1, 2))
    old.save(tmp_path)
    left = iter(range(moves))

    def dying(move):
        def call(*arguments):
            if next(left, None) is None:
                raise SystemExit
            return move(*arguments)

        return call

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "rename", dying(Path.rename))
        patch.setattr(Path, "replace", dying(Path.replace))
        new.save(tmp_path)
    expected = new if moves else old
    xr.testing.assert_identical(transcribe.open(tmp_path).to_xarray(), expected.to_xarray())


def test_damage_and_later_formats_are_named(tmp_path):
    transcribe.solve(LOGISTIC).save(tmp_path)
    (tmp_path / "u.csv").write_text("t,u\n0.05,1\n")
    with pytest.raises(transcribe.InputError, match="u.csv.*damaged"):
        transcribe.open(tmp_path)
    (tmp_path / "summary.json").write_text('{"format": 2}')
    with pytest.raises(transcribe.InputError, match="format 2.*Upgrade"):
        transcribe.open(tmp_path)


def test_results_saved_in_format_1_still_open():
    folder = ROOT / "tests/saved/format-1"
    check = transcribe.open_check(folder)
    solution = check.solution
    assert check.agrees and check.arcs["F"][0]["kind"] == "lower"
    for name in solution.names:
        pd.testing.assert_frame_equal(solution.to_pandas(name), pd.read_csv(folder / f"{name}.csv"))
    assert transcribe.solve(solution.problem).objective == pytest.approx(solution.objective)
