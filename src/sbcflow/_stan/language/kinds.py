"""The type of an expression. Stan's own compiler is asked, so no table of signatures is kept."""

import re
from collections.abc import Sequence
from dataclasses import replace

import stanli

from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import normalised
from sbcflow._stan.language.flow import draws_in
from sbcflow._stan.language.parsing import parse_kind, statements
from sbcflow._stan.language.printing import program_text

INT, REAL, VECTOR = t.Kind("int"), t.Kind("real"), t.Kind("vector")

# No expression has this type, so the compiler says which it has instead.
_IMPOSSIBLE = t.Kind("complex_matrix", 9)
_ANSWER = re.compile(r"this\s+statement\s+returns\s+(.*?)\s+instead", re.DOTALL)


class UntypedError(Exception):
    """With the compiler's message."""


class Kinds:
    def __init__(self, functions: Sequence[t.Function]) -> None:
        # Stan lets no name shadow another, so the latest declaration of each is the one in scope.
        self.variables: dict[str, t.Kind] = {}
        # One that is defined in C++ needs some body here.
        defined = {each.name for each in functions if each.body is not None}
        stub = statements('reject("");')
        self._functions = tuple(
            f if f.name in defined else replace(f, body=stub) for f in functions
        )

    def note(self, node: t.Node) -> None:
        """To be given each node of a program in turn."""
        match node:
            case t.Declare(stated, name):
                self.variables[name] = stated.kind
            case t.Argument(kind, name):
                self.variables[name] = kind
            case t.For(name, t.Span()):
                self.variables[name] = INT
            case t.For(name, over):
                kind = self.of(over)
                inner = replace(kind, dimensions=kind.dimensions - 1)
                self.variables[name] = inner if kind.dimensions else self._scalar(kind)

    def of(self, expression: t.Expression) -> t.Kind:
        if isinstance(expression, t.Name) and expression.name in self.variables:
            return self.variables[expression.name]
        used = t.names_in(expression)
        arguments = tuple(t.Argument(k, n, True) for n, k in self.variables.items() if n in used)
        functions = self._functions if t.find(t.Call, expression) else ()
        # The suffix decides what a function may call.
        name = "sbcflow_rng" if draws_in(expression) else "sbcflow_lp"
        value = t.rewrite(expression, normalised)
        probe = t.Function(_IMPOSSIBLE, name, arguments, (t.Jump("return", value),))
        try:
            stanli.stan_to_mir(program_text(t.Tree((*functions, probe))))
        except RuntimeError as error:
            if answer := _ANSWER.search(str(error)):
                return parse_kind(answer[1])
            raise UntypedError(str(error)) from None
        return _IMPOSSIBLE

    def is_single(self, index: t.Expression) -> bool:
        return not isinstance(index, t.Span) and self.of(index) == INT

    @staticmethod
    def _scalar(kind: t.Kind) -> t.Kind:
        return t.Kind("complex") if kind.base.startswith("complex") else REAL
