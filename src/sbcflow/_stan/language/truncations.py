"""`T[ , ]` as the statements that it stands for."""

from collections.abc import Callable
from dataclasses import replace

from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import density_name
from sbcflow._stan.language.kinds import Kinds
from sbcflow._stan.language.parsing import expression, statements

_ELEMENT = "sbcflow_element"


def truncations_written_out(
    program: t.Tree, is_wanted: Callable[[t.Tilde, Kinds], bool] = lambda *_: True
) -> t.Tree:
    if not any(each.truncation for each in t.find(t.Tilde, program)):
        return program
    kinds = Kinds(program.functions)

    def change(node: t.Node) -> t.Node | t.Body:
        if isinstance(node, t.Tilde) and node.truncation and is_wanted(node, kinds):
            is_whole = density_name(node.distribution, program.functions).endswith("_lpmf")
            return replace(node, truncation=None), *_limits(node, node.truncation, is_whole, kinds)
        return node

    return t.rewrite(program, change, kinds.note)


def shares_a_normaliser(statement: t.Tilde, kinds: Kinds) -> bool:
    """Whether many values have one distribution."""
    has_many = kinds.of(statement.variate).rank > 0
    return has_many and not any(kinds.of(each).rank for each in statement.arguments)


def _limits(statement: t.Tilde, span: t.Span, is_whole: bool, kinds: Kinds) -> t.Body:
    if not span.low and not span.high:
        return ()
    values = statement.variate
    has_many = kinds.of(values).rank > 0
    beyond = []
    if span.high:
        beyond.append(f"{f'max({values})' if has_many else values} > {span.high}")
    if span.low:
        beyond.append(f"{f'min({values})' if has_many else values} < {span.low}")
    tests = "".join(f"if ({test}) target += negative_infinity(); else " for test in beyond)
    return statements(tests + _normaliser(statement, span, is_whole, kinds))


def _normaliser(statement: t.Tilde, span: t.Span, is_whole: bool, kinds: Kinds) -> str:
    containers = [each for each in statement.arguments if kinds.of(each).rank]
    if shares_a_normaliser(statement, kinds):
        return f"target += -size({statement.variate}) * {_log_mass(statement, span, is_whole)};"
    if containers and span.low and span.high:
        # A call on containers gives a sum, and the difference must be taken before that.
        index = (t.Name(_ELEMENT),)
        own = tuple(t.Indexed(a, index) if a in containers else a for a in statement.arguments)
        mass = _log_mass(replace(statement, arguments=own), span, is_whole)
        return f"for ({_ELEMENT} in 1:size({containers[0]})) target += -{mass};"
    return f"target += -{_log_mass(statement, span, is_whole)};"


def _log_mass(statement: t.Tilde, span: t.Span, is_whole: bool) -> t.Call:
    def tail(kind: str, end: t.Expression) -> t.Call:
        return t.Call(f"{statement.distribution}_{kind}", (end, *statement.arguments))

    if not span.low:
        assert span.high
        return tail("lcdf", span.high)
    below = expression(f"{span.low} - 1") if is_whole else span.low
    if not span.high:
        return tail("lccdf", below)
    return t.Call("log_diff_exp", (tail("lcdf", span.high), tail("lcdf", below)))
