"""Draws the manual's pictures."""

import re
import tomllib
from pathlib import Path

import transcribe

DOCS = Path(__file__).parent
readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
(fishery,) = re.findall(r"```toml.*?\n(.*?)```", readme, re.DOTALL)
problems = {
    "fishery": transcribe.Problem(**tomllib.loads(fishery)),
    "cod": transcribe.load("north-sea-cod"),
}
for name, problem in problems.items():
    transcribe.solve(problem).plot().savefig(DOCS / f"{name}.png", dpi=80)
