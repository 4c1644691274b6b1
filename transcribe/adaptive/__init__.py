"""Solving to a requested accuracy.

`procedure` leads. For `odes`, `first_mesh` lays a `mesh` on the arcs of a plain solve and on the
`breaks` of the data; `candidates` solves on it and on its halves; `estimates` says from those two
where the error arises, `signs` whether the arcs are the right ones, and `results` samples the best.
Other problems have their steps halved by `even`.
"""
