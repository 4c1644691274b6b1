import ast

import pytest
from helpers import ROOT

import transcribe

# What each package may import when it loads. Methods that plot or show import `report` later.
BELOW = {
    "readers": set(),
    "problem": {"readers"},
    "algebra": set(),
    "solution": {"problem"},
    "schemes": {"problem", "algebra"},
    "nlp": {"algebra"},
    "direct": {"problem", "algebra", "schemes", "nlp", "solution"},
    "indirect": {"problem", "solution"},
    "analysis": {"readers", "problem", "schemes", "nlp", "direct", "indirect", "solution"},
    "report": {"problem", "solution", "indirect", "analysis"},
}


@pytest.mark.parametrize("package", BELOW)
def test_imports_run_one_way(package):
    for path in (ROOT / "transcribe" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("transcribe."):
                used = node.module.split(".")[1]
                later = {"report"} if node.col_offset else set()
                assert used in {"errors", package, *BELOW[package], *later}, path


def test_models_use_the_public_api_alone():
    for path in (ROOT / "models").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not (node.module or "").startswith("transcribe"), path
            if isinstance(node, ast.Attribute):
                assert not node.attr.startswith("_"), path
                assert (
                    getattr(node.value, "id", "") != "transcribe" or node.attr in transcribe.__all__
                )
