"""Prints the seconds that imports, a first solve, and a solve at the next s take."""

import time

import transcribe

marks = [time.perf_counter()]
load, build = transcribe.load, transcribe.build
marks.append(time.perf_counter())
nlp = build(load("hierarchy-benefit"))
assert nlp.solve().success
marks.append(time.perf_counter())
nlp.set(s=1)
assert nlp.solve().success
marks.append(time.perf_counter())
print(*(after - before for before, after in zip(marks, marks[1:], strict=False)))
