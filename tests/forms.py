"""The ways in which people save a table. Each takes rows of text, header first."""

import io

import openpyxl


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
}
