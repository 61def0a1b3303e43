"""The loop that draws everything again when the model rejects a draw."""

from collections.abc import Sequence

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation.instruments import ATTEMPTS
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import Checked, is_rejection

MOST_ATTEMPTS = 100_000
# That the check lets one data set throw away.
_MOST_VALUES = 300_000
EXHAUSTED = "nearly every draw breaks a constraint"


def retried(body: t.Body, drawn: Sequence[str], model: Model) -> t.Body:
    if not any(map(is_rejection, t.find(t.Jump, *body))):
        return body
    scope = model.scope
    kept, attempt = scope.fresh("kept"), scope.fresh("attempt")

    def leaving(inner: t.Body, word: str) -> t.Body:
        """`word` leaves the innermost loop."""
        done: list[t.Statement] = []
        for each in inner:
            if is_rejection(each):
                done += scope.code(f"{kept} = 0; break;" if word == "break" else "continue;")
            elif isinstance(each, t.For | t.While) and any(map(is_rejection, t.walk(each))):
                done.append(flow.inside(each, lambda nested: leaving(nested, "break")))
                done += scope.code(f"if (!{kept}) {word};")
            else:
                done.append(flow.inside(each, lambda nested: leaving(nested, word)))
        return tuple(done)

    turn = leaving(body, "continue")
    start = scope.code(f'if ({attempt} == {MOST_ATTEMPTS}) reject("{EXHAUSTED}");')
    if kept in t.names_in(*turn):
        start += scope.code(f"int {kept} = 1;")
    size = " + ".join(f"num_elements({name})" if scope.types[name].shape else "1" for name in drawn)
    hopeless = f"{attempt} > {MOST_ATTEMPTS // 5} || ({attempt} - 20.0) * ({size}) > {_MOST_VALUES}"
    checking = f'target = 0; {ATTEMPTS} = {attempt}; if ({hopeless}) reject("{EXHAUSTED}");'
    checked = Checked((), scope.code(checking))
    span = t.Span(t.Literal("1"), t.Literal(str(MOST_ATTEMPTS)))
    note = t.Comment(
        "If a value breaks a constraint, all are drawn again: that gives the model's joint."
    )
    return note, t.For(attempt, span, (*start, checked, *turn, t.Jump("break")))
