import ast

import pytest
from helpers import ROOT

import transcribe

# What each package may import when it loads. Methods that plot or show import `report` later.
BELOW = {
    "readers": set(),
    "expressions": {"readers"},
    "problem": {"readers", "expressions"},
    "printing": {"expressions", "problem"},
    "algebra": set(),
    "solution": {"problem"},
    "schemes": {"expressions", "problem", "algebra"},
    "nlp": {"algebra"},
    "starts": {"nlp"},
    "direct": {"expressions", "problem", "algebra", "schemes", "nlp", "starts", "solution"},
    "indirect": {"expressions", "problem", "printing", "solution"},
    "arcs": {"expressions", "problem", "indirect", "solution"},
    "checking": {
        "readers",
        "expressions",
        "problem",
        "schemes",
        "direct",
        "indirect",
        "arcs",
        "solution",
    },
    "studies": {"expressions", "problem", "nlp", "direct", "indirect", "solution"},
    "report": {"problem", "printing", "solution", "indirect", "arcs", "checking", "studies"},
}


@pytest.mark.parametrize("package", BELOW)
def test_imports_run_one_way(package):
    for path in (ROOT / "transcribe" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("transcribe."):
                used = node.module.split(".")[1]
                later = {"report", "printing"} if node.col_offset else set()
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
