"""The Lowestoft format of stock assessments: a title, two codes, the first and last year, the
first and last age, a code for the layout, then the numbers."""

import re

import numpy as np

from transcribe.errors import InputError
from transcribe.readers import limits
from transcribe.readers.numerals import evident_marks, read_numbers

_GAP = r"[ \t\u00a0,;]"
_PAIR = rf"{_GAP}*(\d{{1,6}}){_GAP}+(\d{{1,6}})\+?(?:{_GAP}*[^\W\d].*|{_GAP}*)\n\s*"
_HEAD = re.compile(rf"\s*.*\n\s*{_PAIR}{_PAIR}{_PAIR}([1235])(?:{_GAP}*[^\W\d].*|{_GAP}*)\n")
# By layout code: whether the numbers vary by year, and by age.
_VARIES = {"1": (True, True), "2": (False, True), "3": (False, False), "5": (True, False)}


def read_lowestoft(text: str, source: str) -> tuple[list[np.ndarray], np.ndarray] | None:
    """The years and ages, and a value for each pair; None for a file in another format."""
    if not (head := _HEAD.match(text[:2000])):
        return None
    first_year, last_year, first_age, last_age = map(int, head.groups()[2:6])
    years, ages = np.arange(first_year, last_year + 1.0), np.arange(first_age, last_age + 1.0)
    if not 0 < len(years) * len(ages) <= limits.TABLE_ROWS:
        raise InputError(
            f"{source}, rows 3 and 4",
            f"give the first and last year and age, for at most {limits.TABLE_ROWS:,} values.",
        )
    by_year, by_age = _VARIES[head[7]]
    height, width = len(years) if by_year else 1, len(ages) if by_age else 1
    lines = enumerate(text[head.end() :].split("\n"), head[0].count("\n") + 1)
    rows = [(number, cells) for number, line in lines if (cells := _cells(line, width))]
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{source}, row {number}, column {min(len(cells), width) + 1}",
                f"the row has {len(cells)} values where the header promises {width}. Correct it.",
            )
    if len(rows) != height:
        raise InputError(
            f"{source}, row 3",
            f"the header promises {height} rows of values, and there are {len(rows)}. Correct it.",
        )
    flat = [cell for _, cells in rows for cell in cells]
    values = read_numbers(
        flat,
        lambda k: f"{source}, row {rows[k // width][0]}, column {k % width + 1}",
        None,
        "," if evident_marks(flat) == {","} else ".",
    )
    return [years, ages], np.broadcast_to(values.reshape(height, width), (len(years), len(ages)))


def _cells(line: str, width: int) -> list[str]:
    """Commas separate values only where spaces and semicolons do not."""
    cells = [cell.rstrip(",") for cell in line.replace(";", " ").split() if cell.strip(",")]
    return cells[0].split(",") if len(cells) == 1 and width > 1 else cells
