"""Functions that Stan's optimiser gets wrong as it puts their bodies in place of their calls.

stanli always optimises, and for generated quantities its interpreter gets the optimised code too.
So no comparison of the two would show these faults.
"""

from dataclasses import replace

from sbcflow._stan.language import tree as t
from sbcflow._stan.language.flow import draws_in
from sbcflow._stan.language.parsing import statements

_UNUSED = t.Argument(t.Kind("int", 7), "sbcflow_unused")


def without_wrong_inlining(program: t.Tree) -> t.Tree:
    """The optimiser leaves a function alone that is overloaded, so each of those gets a form."""
    # An argument is written out wherever the body uses it, so a draw would be made many times.
    given_draws = {call.function for call in t.find(t.Call, program) if draws_in(*call.arguments)}
    overloads = {
        each.name: replace(
            each, arguments=(*each.arguments, _UNUSED), body=statements("reject(0);")
        )
        for each in program.functions
        if each.body and (each.name in given_draws or _misses_a_return(each.body))
    }
    return replace(program, functions=(*program.functions, *overloads.values()))


def _misses_a_return(body: t.Body) -> bool:
    """It goes on after a `while` loop that has returned, and after a function's only `return`."""
    if _returns(*t.find(t.While, *body)):
        return True
    return len(_returns(*body)) == 1 and not _ends_with_return(body)


def _returns(*body: t.Statement) -> list[t.Jump]:
    return [jump for jump in t.find(t.Jump, *body) if jump.word == "return"]


def _ends_with_return(body: t.Body) -> bool:
    match body[-1:]:
        case (t.If(_, then, otherwise),):
            return _ends_with_return(then) or _ends_with_return(otherwise)
        case (t.Block(inner),):
            return _ends_with_return(inner)
        case (t.Jump("return"),):
            return True
    return False
