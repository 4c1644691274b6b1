"""An `ipopt` program, by way of an NL file of the scaled model."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common import envvar
from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel, Constraint, Objective, Suffix, Var

from transcribe.algebra.expressions import expression_at
from transcribe.nlp.scaled import Answer, Scaled

INSTALL = (
    "conda install -c conda-forge ipopt; or pip install idaes-pse, then idaes get-extensions; "
    "or put any ipopt program on PATH"
)
# From the AMPL result number, by hundreds, to IPOPT's own status.
_CODES = {0: 0, 1: 1, 2: 2, 3: 4, 4: -1}


def _program() -> str | None:
    folders = [Path.home() / ".idaes" / "bin", Path.home() / "AppData/Local/idaes/bin"]
    folders.append(Path(envvar.PYOMO_CONFIG_DIR) / "bin")
    found = [shutil.which("ipopt"), *(shutil.which("ipopt", path=folder) for folder in folders)]
    if not any(found) and find_spec("idaes"):
        import idaes

        found.append(shutil.which("ipopt", path=idaes.bin_directory))
    return next(filter(None, found), None)


def version() -> str | None:
    if not (program := _program()):
        return None
    try:
        run = subprocess.run([program, "-v"], capture_output=True, text=True, timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return (run.stdout.strip().splitlines() or ["unknown version"])[0]


def solve(problem: Scaled, options: Mapping[str, Any]) -> Answer:
    from pyomo.opt.plugins.sol import ResultsReader_sol
    from pyomo.repn.plugins.nl_writer import NLWriter

    with tempfile.TemporaryDirectory() as name, PauseGC():
        folder, model = Path(name), _model(problem)
        with (folder / "model.nl").open("w", newline="") as file:
            # Presolve would drop rows, and their multipliers with them.
            written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
        # The count of iterations is only in the log, so the log stays on.
        given = {**options, "print_level": max(5, options["print_level"])}
        given.pop("option_file_name")
        command = [str(_program()), "model.nl", "-AMPL", *(f"{k}={v}" for k, v in given.items())]
        log = _run(command, folder, problem)
        if options["print_level"]:
            print(log)
        if not (folder / "model.sol").exists():
            return Answer(-100, problem.start, problem.multipliers, 0)
        results = ResultsReader_sol()(str(folder / "model.sol"), suffixes=["dual"])
    x, multipliers = problem.start.copy(), np.zeros(len(problem.row_lower))
    for found in results.solution:
        for key, entry in found.variable.items():
            x[written.variables[int(key[1:])].index()] = entry["Value"]
        for key, entry in found.constraint.items():
            multipliers[written.constraints[int(key[1:])].index()] = -entry["Dual"]
    counts = re.findall(r"Number of Iterations\.*:\s*(\d+)", log)
    code = _CODES.get(int(results.solver.id) // 100, -100)
    return Answer(code, x, multipliers, int(counts[-1]) if counts else 0)


def _run(command: list[str], folder: Path, problem: Scaled) -> str:
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process,
    ):
        while process.poll() is None:
            try:
                process.wait(0.1)
            except subprocess.TimeoutExpired:
                if problem.cancelled:
                    process.kill()
    return (folder / "log").read_text(errors="replace")


def _model(problem: Scaled) -> Any:
    program, scales = problem.program, problem.scales
    model = ConcreteModel()
    model.x = Var(
        range(program.size),
        bounds=lambda _, j: (float(problem.lower[j]), float(problem.upper[j])),
        initialize=lambda _, j: float(
            np.clip(problem.start[j], problem.lower[j], problem.upper[j])
        ),
    )
    variables = [
        size * x for size, x in zip(scales.variables.tolist(), model.x.values(), strict=True)
    ]
    bodies: list[list[Any]] = [[] for _ in range(program.rows)]
    for term, offset in program.terms:
        for point, row in enumerate((term.flat_rows + offset).tolist()):
            bodies[row].append(expression_at(term, [point], variables))

    def row_at(_: Any, row: int) -> Any:
        lower, upper = float(problem.row_lower[row]), float(problem.row_upper[row])
        body = sum(bodies[row]) / float(scales.rows[row])
        return body == lower if lower == upper else (lower, body, upper)

    model.row = Constraint(range(program.rows), rule=row_at)
    objective = sum(expression_at(term, range(term.size), variables) for term in program.objective)
    model.objective = Objective(expr=objective * (program.sign / scales.objective))
    if problem.warm:
        for name, entries, values in (
            ("dual", model.row, -problem.multipliers),
            ("ipopt_zL_in", model.x, problem.lower_multipliers),
            ("ipopt_zU_in", model.x, -problem.upper_multipliers),
        ):
            model.add_component(name, suffix := Suffix(direction=Suffix.EXPORT))
            suffix.update(zip(entries.values(), values.tolist(), strict=True))
    return model
