"""Prints how the time to read a table grows with its rows: the least of seven runs, in turns."""

import tempfile
import timeit
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path

import transcribe

START = date(1700, 1, 1)
# Each kind of file: its header, its row k, and the keys of its entry.
KINDS: dict[str, tuple[str, Callable[[int], str], dict[str, object]]] = {
    "CSV": ("k,M", lambda k: f"{k},{k / 7}", {}),
    "`savetxt`": ("# k M", lambda k: f"{k:.18e} {k / 7:.18e}", {}),
    "`write.table`": ('"k" "M"', lambda k: f'"{k + 1}" {k} {k / 7}', {}),
    "No header": ("", lambda k: f"{k},{k / 7}", {"index": 1, "column": 2}),
    "Bands": ("k,M", lambda k: f"{5 * k}-{5 * k + 4},{k / 7}", {}),
    "Dates": ("k,M", lambda k: f"{START + timedelta(k):%d/%m/%Y},{k / 7}", {}),
    "Half missing": ("k,M", lambda k: f"{k},{'NA' if k % 2 else k / 7}", {}),
    "Lowestoft": ("M\n1 2\n0 {last}\n1 1\n1", lambda k: f"{k / 7} # {k}", {"index": ["k", "a"]}),
}


def seconds(kind: str, rows: int, path: Path) -> float:
    header, row, keys = KINDS[kind]
    path.write_text("\n".join([header.format(last=rows - 1), *map(row, range(rows))]))

    def read() -> transcribe.Problem:
        return transcribe.Problem(
            axes={"t": {"end": 1, "steps": 10}},
            tables={"M": {"file": path, "index": "k", "column": "M"} | keys},
            states={"x": {"initial": "M(0, 1)" if kind == "Lowestoft" else "M(0)", "rate": 0}},
            objective={"maximize": "final(x)"},
        )

    return timeit.timeit(read, "gc.enable()", number=1)


print("| File | 10,000 rows | 100,000 rows | Ratio |\n" + "|---" * 4 + "|")
with tempfile.TemporaryDirectory() as folder:
    for kind in KINDS:
        path = Path(folder) / "table"
        runs = [[seconds(kind, rows, path) for rows in (10_000, 100_000)] for _ in range(7)]
        few, many = map(min, zip(*runs, strict=True))
        print(f"| {kind} | {few:.2f} s | {many:.2f} s | {many / few:.1f} |")
