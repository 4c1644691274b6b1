"""Problem files, and the models that ship with the package."""

import os
import re
import tomllib
import warnings
from pathlib import Path

from transcribe.errors import InputError, suggestion
from transcribe.problem.statement import Problem
from transcribe.readers import limits
from transcribe.readers.text import decode, read_bytes

# What a word processor leaves outside quotes and comments, where TOML would refuse it.
_TYPED = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u2013": "-", "\u201c": '"', "\u201d": '"'}
_QUOTED_OR_PASTED = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"""|\Z)|"(?:\\.|[^"\\\n])*"?|#[^\n]*|'
    + r"'''.*?(?:'''|\Z)|'[^'\n]*'?|"
    + "|".join(_TYPED),
    re.DOTALL,
)


def models_folder() -> Path:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / "models" if (package / "models").is_dir() else package.parent / "models"


def shipped_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(models_folder().glob("*/*.toml"))}


def load(problem: str | os.PathLike[str]) -> Problem:
    """Read a problem file, or the shipped model of that name."""
    path = Path(problem)
    if not os.path.isfile(path):
        models = shipped_models()
        if str(problem) not in models:
            raise InputError(
                str(problem),
                f"there is no such problem file or shipped model. {suggestion(path.stem, models)}",
            )
        path = models[str(problem)]
    text = _read_text(path)
    try:
        source = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            str(path), f"this is not valid TOML: {error}. Expressions and text go in quotes."
        ) from None
    return Problem._from_source(source, path.parent)


def _read_text(path: Path) -> str:
    text, code_page = decode(read_bytes(path, limits.FILE_BYTES), path)
    if code_page:
        warnings.warn(
            f"{path}: read in the code page {code_page}. If a letter looks wrong, save the file "
            "as UTF-8.",
            stacklevel=3,
        )
    return _QUOTED_OR_PASTED.sub(lambda found: _TYPED.get(found[0], found[0]), text)
