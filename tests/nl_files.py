"""A reader of NL files, after Gay's "Writing .nl Files". CasADi's has no if-then-else."""

import operator

import numpy as np

_NAMED = {13: "floor", 14: "ceil", 15: "abs", 16: "negative", 37: "tanh", 38: "tan", 39: "sqrt"}
_NAMED |= {40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos"}
_NAMED |= {47: "arctanh", 49: "arctan", 50: "arcsinh", 51: "arcsin", 52: "arccosh", 53: "arccos"}
_OPERATORS = {
    **{code: (1, getattr(np, name)) for code, name in _NAMED.items()},
    **{0: (2, np.add), 2: (2, np.multiply), 3: (2, np.divide), 5: (2, np.power)},
    **{22: (2, operator.lt), 23: (2, operator.le), 24: (2, operator.eq), 35: (3, np.where)},
}
_SUM = 54


class NLFile:
    """The functions at `x`, which has a row for each of the file's variables, and their limits."""

    def __init__(self, path, x):
        lines = [line.split("#")[0].split() for line in path.read_text().splitlines()]
        variables, rows = map(int, lines[1][:2])
        self._lines, self._x = iter(lines[10:]), x
        self.rows = np.zeros((rows, x.shape[1]))
        for first, *rest in self._lines:
            kind, number = first[0], int(first[1:] or 0)
            if kind == "C":
                self.rows[number] += self._expression()
            elif kind == "J":
                self.rows[number] += self._linear(int(rest[0]))
            elif kind == "O":
                self.objective, self.maximize = self._expression(), rest == ["1"]
            elif kind == "G":
                self.objective = self.objective + self._linear(int(rest[0]))
            elif kind == "r":
                self.limits = self._ranges(rows)
            elif kind == "b":
                self.bounds = self._ranges(variables)
            else:
                assert kind in "xkdS", first
                self._take(int(rest[0]) if kind == "S" else number)

    def _take(self, count):
        return [next(self._lines) for _ in range(count)]

    def _linear(self, count):
        return sum(float(factor) * self._x[int(index)] for index, factor in self._take(count))

    def _ranges(self, count):
        found = []
        for kind, *numbers in self._take(count):
            lower = numbers[0] if kind in "024" else "-inf"
            found.append([float(lower), float(numbers[-1] if kind in "014" else "inf")])
        return np.reshape(found, (-1, 2)).T

    def _expression(self):
        (token,) = next(self._lines)
        if token[0] != "o":
            return self._x[int(token[1:])] if token[0] == "v" else float(token[1:])
        if (code := int(token[1:])) == _SUM:
            return sum(self._expression() for _ in range(int(next(self._lines)[0])))
        count, function = _OPERATORS[code]
        with np.errstate(all="ignore"):
            return function(*(self._expression() for _ in range(count)))
