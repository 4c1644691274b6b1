"""Text to SymPy by recursive descent. The text is never executed."""

from collections.abc import Callable
from functools import reduce
from typing import NoReturn, Protocol

import sympy as sp

from transcribe.errors import InputError, suggestion
from transcribe.problem import limits, nodes
from transcribe.problem.tokens import Token, tokenise

_ONE_ARGUMENT: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "sin": sp.sin,
    "cos": sp.cos,
    "tan": sp.tan,
    "tanh": nodes.tanh,
    "abs": nodes.Magnitude,
    "final": nodes.Final,
    "next": nodes.Next,
}
_OVER_AXES = ("integral", "sum", "integral_below", "integral_above")
FUNCTIONS = (*_ONE_ARGUMENT, *_OVER_AXES, "min", "max", "piecewise", "at")
RESERVED = (*FUNCTIONS, "pi")
_COMPARISONS: dict[str, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    "<": nodes.Less,
    "<=": nodes.LessEqual,
    "==": nodes.Equal,
    ">": lambda left, right: nodes.Less(right, left),
    ">=": lambda left, right: nodes.LessEqual(right, left),
}


class Names(Protocol):
    """What the parser asks about the problem's names. Each method raises InputError."""

    def value(self, name: str, place: str) -> sp.Expr: ...
    def axis(self, name: str, function: str, place: str) -> sp.Symbol: ...
    def call(self, name: str, arguments: list[sp.Expr], place: str) -> sp.Expr: ...


def parse(text: str, names: Names, place: str) -> sp.Expr:
    parser = _Parser(text, names, place)
    return parser.finish(parser.sum())


def parse_relation(text: str, names: Names, place: str) -> tuple[sp.Expr, str]:
    """`lhs <= rhs` as (lhs - rhs, "<=")."""
    parser = _Parser(text, names, place)
    left = parser.sum()
    sense = parser.take("<=", ">=", "==")
    if not sense:
        parser.unexpected("Write a constraint as 'lhs <= rhs', 'lhs >= rhs' or 'lhs == rhs'.")
    right = parser.sum()
    if parser.token.text in _COMPARISONS:
        parser.unexpected("Write each side of a two-sided constraint under a name of its own.")
    return parser.finish(left - right), sense


def number(value: float) -> sp.Expr:
    return sp.Integer(int(value)) if value == int(value) and abs(value) < 1e9 else sp.Float(value)


class _Parser:
    def __init__(self, text: str, names: Names, place: str) -> None:
        self.names, self.place = names, place
        if len(text) > limits.EXPRESSION_CHARACTERS:
            self.fail(
                f"the expression has {len(text):,} characters; the limit is "
                f"{limits.EXPRESSION_CHARACTERS:,}. Split it into [definitions], or use a table."
            )
        self.tokens = tokenise(text, place)
        self.at = 0
        self.depth = 0

    @property
    def token(self) -> Token:
        return self.tokens[self.at]

    def take(self, *texts: str) -> str:
        if self.token.text not in texts:
            return ""
        self.at += 1
        return self.tokens[self.at - 1].text

    def expect(self, text: str, remedy: str = "") -> None:
        if not self.take(text):
            self.unexpected(remedy or f"Expected '{text}'.")

    def fail(self, message: str) -> NoReturn:
        raise InputError(self.place, message)

    def unexpected(self, remedy: str) -> NoReturn:
        if self.token.kind == "end":
            self.fail(f"the expression ends too early. {remedy}")
        self.fail(f"unexpected '{self.token.text}' at character {self.token.column}. {remedy}")

    def finish(self, expression: sp.Expr) -> sp.Expr:
        if self.token.text in _COMPARISONS:
            self.unexpected("A comparison belongs in piecewise(...) or in [constraints].")
        if self.token.text == ",":
            self.unexpected("Write decimals with a point, as in 0.5.")
        if self.token.kind != "end":
            self.unexpected("Check the brackets, and write products with *, as in 2*x.")
        return self.checked(expression)

    def checked(self, expression: sp.Expr) -> sp.Expr:
        """Checking each part as it is built keeps SymPy from ever working on an absurd one."""
        size, depth = nodes.size_and_depth(expression, named=False)
        if size > limits.EXPANDED_NODES or depth > limits.EXPANDED_DEPTH:
            self.fail(
                "with its definitions written out, the expression is past the limit of "
                f"{limits.EXPANDED_NODES:,} operations or {limits.EXPANDED_DEPTH} levels. "
                "Simplify the definitions that it uses."
            )
        for part in (expression, *expression.args):
            if part.is_number:
                value = part.evalf()
                if not value.is_real:
                    self.fail(
                        "a constant here is infinite or not a real number. Look for a division "
                        "by zero, or a root or logarithm of a negative number."
                    )
                if abs(value) > limits.LARGEST_CONSTANT:
                    self.too_large()
                if part.is_Rational and part.q > 1e300:
                    self.fail("a constant here is absurdly small. Rescale the model's units.")
        return expression

    def too_large(self) -> NoReturn:
        self.fail(
            f"a constant here is past the limit of {limits.LARGEST_CONSTANT:g} "
            f"({limits.LARGEST_EXPONENT} for an exponent). Rescale the model's units."
        )

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return self.checked(sp.Add(*terms))

    def product(self) -> sp.Expr:
        factors = [self.signed()]
        while operator := self.take("*", "/"):
            factors.append(self.signed() if operator == "*" else self.checked(1 / self.signed()))
        return self.checked(sp.Mul(*factors))

    def signed(self) -> sp.Expr:
        self.descend()
        sign = self.take("+", "-")
        value = self.signed() if sign else self.power()
        self.depth -= 1
        return -value if sign == "-" else value

    def descend(self) -> None:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            self.fail(
                f"the expression nests deeper than the limit of {limits.EXPRESSION_DEPTH} "
                "levels. Name its inner parts in [definitions]."
            )

    def power(self) -> sp.Expr:
        base = self.atom()
        if not self.take("^", "**"):
            return base
        exponent = self.signed()
        if exponent.is_number and abs(exponent) > limits.LARGEST_EXPONENT:
            self.too_large()
        return self.checked(base**exponent)

    def atom(self) -> sp.Expr:
        token = self.token
        if self.take("("):
            inner = self.sum()
            self.expect(")", "Close the bracket, and write products with *, as in 2*x.")
            return inner
        if token.kind not in ("number", "name"):
            self.unexpected("Expected a number, a name or a bracket.")
        self.at += 1
        if token.kind == "number":
            if float(token.text) > limits.LARGEST_CONSTANT:
                self.too_large()
            return number(float(token.text))
        if self.take("("):
            value = self.call(token.text)
            self.expect(")", f"Check the arguments of {token.text}(...), and close its bracket.")
            return self.checked(value)
        if token.text in FUNCTIONS:
            self.fail(f"'{token.text}' is a function: write {token.text}(...).")
        return sp.pi if token.text == "pi" else self.names.value(token.text, self.place)

    def call(self, name: str) -> sp.Expr:
        if name in _ONE_ARGUMENT:
            return _ONE_ARGUMENT[name](self.sum())
        if name in _OVER_AXES:
            return self.over_axes(name)
        if name == "piecewise":
            return self.piecewise()
        if name == "at":
            return self.at_position()
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        if name not in ("min", "max"):
            return self.names.call(name, arguments, self.place)
        if len(arguments) < 2:
            self.fail(f"{name}(...) takes two or more values.")
        pair = nodes.Least if name == "min" else nodes.Greatest
        return reduce(lambda left, right: self.checked(pair(left, right)), arguments)

    def axis(self, function: str) -> sp.Symbol:
        if self.token.kind != "name":
            self.unexpected(f"{function}(...) needs the name of an axis here.")
        self.at += 1
        return self.names.axis(self.tokens[self.at - 1].text, function, self.place)

    def over_axes(self, name: str) -> sp.Expr:
        operand = self.sum()
        self.expect(",", f"Name the axis, as in {name}(f, axis).")
        axes = [self.axis(name)]
        if name in ("integral_below", "integral_above"):
            return (nodes.Below if name == "integral_below" else nodes.Above)(operand, *axes)
        while self.take(","):
            axes.append(self.axis(name))
        if len(set(axes)) < len(axes):
            self.fail(f"{name}(...) names an axis twice. Name each once.")
        return nodes.Total(operand, *axes)

    def at_position(self) -> sp.Expr:
        value = self.sum()
        remedy = "Name the axis and the position, as in at(f, x=0)."
        self.expect(",", remedy)
        while True:
            axis = self.axis("at")
            self.expect("=", remedy)
            value = self.checked(nodes.At(value, axis, self.sum()))
            if not self.take(","):
                return value

    def piecewise(self) -> sp.Expr:
        arguments = [self.condition()]
        while self.take(","):
            arguments.append(self.condition())
        conditions = [isinstance(argument, nodes.Condition) for argument in arguments]
        if len(arguments) < 3 or conditions != [True, False] * (len(arguments) // 2) + [False]:
            self.fail(
                "write piecewise(condition, value, ..., otherwise), with a comparison such as "
                "a < 2 for each condition and one last value for all other points."
            )
        return nodes.Cases(*arguments)

    def condition(self) -> sp.Expr:
        """A condition, or a plain value where no comparison follows."""
        return self.joined("or", nodes.Either, lambda: self.joined("and", nodes.Both, self.chain))

    def joined(self, word: str, node: type[nodes.Node], part: Callable[[], sp.Expr]) -> sp.Expr:
        value = part()
        while self.take(word):
            value = self.checked(node(value, part()))
            if not all(isinstance(side, nodes.Condition) for side in value.args):
                self.fail(f"'{word}' joins comparisons, as in a > 1 {word} a < 2.")
        return value

    def chain(self) -> sp.Expr:
        if self.opens_a_condition():
            self.descend()
            self.expect("(")
            inner = self.condition()
            self.expect(")")
            self.depth -= 1
            return inner
        left = self.sum()
        links = []
        while operator := self.take(*_COMPARISONS):
            right = self.sum()
            links.append(_COMPARISONS[operator](left, right))
            left = right
        return reduce(lambda a, b: self.checked(nodes.Both(a, b)), links) if links else left

    def opens_a_condition(self) -> bool:
        """Whether a bracket opens here that holds a comparison outside any function call."""
        if self.token.text != "(":
            return False
        in_call: list[bool] = []
        for index in range(self.at, len(self.tokens)):
            text, before = self.tokens[index].text, self.tokens[index - 1]
            if text == "(":
                in_call.append(before.kind == "name" and before.text not in ("and", "or"))
            elif text == ")":
                in_call.pop()
                if not in_call:
                    return False
            elif text in _COMPARISONS and not any(in_call):
                return True
        return False


def unknown_function(name: str, tables: list[str], place: str) -> InputError:
    hint = "Write log(...)." if name == "ln" else suggestion(name, [*FUNCTIONS, *tables])
    return InputError(place, f"unknown function '{name}'. {hint}")
