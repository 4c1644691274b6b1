"""The ways in which people save a table. Each takes rows of text, header first."""

import io

import numpy as np
import openpyxl
from helpers import changed, merged
from known import LOGISTIC


def entry(folder, content, **keys):
    """For [tables]. A key that is None is left out."""
    (folder / "rates").write_bytes(content if isinstance(content, bytes) else content.encode())
    return merged({"file": str(folder / "rates"), "index": "age", "column": "M"}, keys)


def table(folder, content, **keys):
    return changed(LOGISTIC, tables={"M": entry(folder, content, **keys)}).tables["M"]


def text(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


def commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


def noted(rows):
    return [[*rows[0], "année"], *([*row, "été"] for row in rows[1:])]


def workbook(rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("rates")
    for row in [["A title"], [], rows[0], *([float(cell) for cell in row] for row in rows[1:])]:
        sheet.append([None, *row])
    book.save(content := io.BytesIO())
    return content.getvalue()


def savetxt(rows, between=" ", **options):
    np.savetxt(
        content := io.BytesIO(), np.array(rows[1:], float), header=between.join(rows[0]), **options
    )
    return content.getvalue()


def from_r(rows, delimiter, corner):
    header = [f'"{title}"' for title in [*corner, *rows[0]]]
    return text([header, *([f'"{k}"', *row] for k, row in enumerate(rows[1:], 1))], delimiter)


FORMS = {
    "clean": lambda rows: text(rows).encode(),
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "code page": lambda rows: text(noted(rows)).encode("cp1252"),
    "CRLF": lambda rows: text(rows, end="\r\n").encode(),
    "CR": lambda rows: text(rows, end="\r").encode(),
    "no last line end": lambda rows: text(rows).rstrip().encode(),
    "semicolons": lambda rows: text(commas(rows), ";").encode(),
    "sep line": lambda rows: ("sep=;\n" + text(commas(rows), ";")).encode(),
    "quoted commas": lambda rows: text([[f'"{c}"' for c in row] for row in commas(rows)]).encode(),
    "tabs": lambda rows: text(rows, "\t").encode(),
    "aligned": lambda rows: text([[cell.rjust(9) for cell in row] for row in rows], "").encode(),
    "title": lambda rows: ("Rates, by age; 2015\n\n" + text(rows)).encode(),
    "empty rows": lambda rows: text(rows, end="\n,\n\n").encode(),
    "trailing delimiter": lambda rows: text(rows, end=",\n").encode(),
    "stray spaces": lambda rows: text(rows, " ,\u00a0", " \n").encode(),
    "letter case": lambda rows: text(rows).swapcase().encode(),
    "unsorted": lambda rows: text([rows[0], *rows[2:], rows[1]]).encode(),
    "plus group": lambda rows: text([*rows[:-1], [rows[-1][0] + "+", *rows[-1][1:]]]).encode(),
    "xlsx": workbook,
    "savetxt": savetxt,
    "savetxt, commas": lambda rows: savetxt(rows, ",", delimiter=","),
    "savetxt, commas in the header": lambda rows: savetxt(rows, ", "),
    "savetxt, commas in the rows": lambda rows: savetxt(rows, delimiter=",", footer="the end"),
    "MATLAB": lambda rows: savetxt(rows, "\t", comments="% ", delimiter="\t"),
    "MATLAB, no space": lambda rows: ("%" + text(rows) + "%0,1\n").encode(),
    "gnuplot": lambda rows: ("# A title\n#\t" + text(rows, "\t")).encode(),
    "comment that names columns": lambda rows: (
        f"# {rows[0][1]} {rows[0][0]}\n" + text(rows, " ")
    ).encode(),
    "title that names columns": lambda rows: (
        f"{rows[0][1]} against {rows[0][0]}\n" + text(rows, " ")
    ).encode(),
    "comments after rows": lambda rows: (
        text(rows[:1], " ").encode() + text(rows[1:], " ", " # seen\n").encode()
    ),
    "write.csv": lambda rows: from_r(rows, ",", [""]).encode(),
    "write.csv2": lambda rows: from_r(commas(rows), ";", [""]).encode(),
    "write.table": lambda rows: from_r(rows, " ", []).encode(),
    "write.table, commas": lambda rows: from_r(rows, ",", []).encode(),
    "units row": lambda rows: text([rows[0], ["years", "1/yr"], *rows[1:]]).encode(),
    "units comment": lambda rows: (
        "# " + text([rows[0], ["#", "(y)", "(-)"], *rows[1:]], " ")
    ).encode(),
    "units in titles": lambda rows: text(
        [[f"{t} (per y)" for t in rows[0]], *rows[1:]], " "
    ).encode(),
    "note below": lambda rows: (text(rows) + "\nSource: a survey\n").encode(),
}
