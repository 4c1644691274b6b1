"""Draws the manual's pictures."""

import re
import tomllib
from pathlib import Path

import transcribe

DOCS = Path(__file__).parent
readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
(fishery,) = re.findall(r"```toml.*?\n(.*?)```", readme, re.DOTALL)
solutions = {
    "fishery": transcribe.solve(transcribe.Problem(**tomllib.loads(fishery)), accuracy=1e-8),
    "cod": transcribe.solve(transcribe.load("north-sea-cod")),
}
for name, solution in solutions.items():
    solution.plot().savefig(DOCS / f"{name}.png", dpi=80)
