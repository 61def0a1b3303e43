"""Brings the densities in a model's own functions and variables out into its `target +=`."""

from collections import Counter
from dataclasses import replace

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import distribution_of, variates_in
from sbcflow._stan.language.kinds import INT, REAL
from sbcflow._stan.simulator_generation.scope import Scope
from sbcflow._stan.simulator_generation.terms import (
    Summand,
    summands,
    summands_of_term,
    terms,
    total,
)

# A function that calls itself is left as a call at this depth.
_DEEPEST = 8


def exposed(body: t.Body, scope: Scope, functions: tuple[t.Function, ...]) -> t.Body:
    """In the body and the functions, `~` statements must have become terms."""
    inliner = _Inliner(scope, functions)
    for _ in range(_DEEPEST):
        before = body
        body = t.rewrite(inliner.without_accumulators(_without_aliases(body)), inliner.inlined)
        if body == before:
            break
    return body


class _Inliner:
    def __init__(self, scope: Scope, functions: tuple[t.Function, ...]) -> None:
        self._scope, self._functions = scope, [each for each in functions if each.body is not None]
        self._with_density: set[str] = set()
        for _ in self._functions:
            self._with_density |= {
                f.name for f in self._functions if self._has_density(*f.body or ())
            }

    def inlined(self, node: t.Node) -> t.Node | t.Body:
        match node:
            case t.Call("reduce_sum" | "reduce_sum_static", (t.Name(name), sliced, _, *rest)):
                whole = (sliced, t.Literal("1"), self._scope.length(sliced), *rest)
                return t.Call(name.replace("_lup", "_lp"), whole, at=node.at)
            case t.Call() if function := self._definition(node):
                match function.body:
                    case (t.Jump("return", t.Expression() as value),):
                        return t.substitute(value, self._argument_values(function, node, None))
            case t.Do(t.Call() as call):
                return self._body_of(call) or node
            case t.Assign(t.TARGET, _, value):
                bodies: t.Body = ()
                others = []
                for added, part in summands(value):
                    if added and isinstance(part, t.Call) and (body := self._body_of(part)):
                        bodies += body
                    else:
                        others.append((added, part))
                if bodies:
                    return bodies + terms(others, node.at)
        return node

    def without_accumulators(self, body: t.Body) -> t.Body:
        """Such as brms's `lprior`, or a `log_lik` that is summed. Their own statements stay."""
        leaves = [leaf for leaf, _ in flow.leaves(body)]
        readers = Counter(name for leaf in leaves for name in flow.reads(leaf) - flow.writes(leaf))
        added = (_summed(part) for leaf in leaves for part in summands_of_term(leaf))
        found = set()
        for name in added:
            if not name or readers[name] != 1:
                continue
            writers = [leaf for leaf in leaves if name in flow.writes(leaf)]
            mixes = any(c.function in ("log_mix", "log_sum_exp") for c in t.find(t.Call, *writers))
            only_adds = all(_increment(writer) is not None for writer in writers)
            if (mixes or self._has_density(*writers)) and only_adds:
                found.add(name)

        def change(node: t.Node) -> t.Node | t.Body:
            if flow.is_term(node):
                return terms((p for p in summands(node.value) if _summed(p) not in found), node.at)
            if isinstance(node, t.Assign | t.Declare) and flow.writes(node) & found:
                return node, *terms(_increment(node) or (), node.at)
            return node

        return t.rewrite(body, change) if found else body

    def _has_density(self, *nodes: t.Node) -> bool:
        calls = t.find(t.Call, *nodes)
        return any(map(flow.is_term, t.walk(*nodes))) or any(
            distribution_of(call) or call.function in self._with_density for call in calls
        )

    def _definition(self, call: t.Call) -> t.Function | None:
        if call.function not in self._with_density:
            return None
        ranks = [self._scope.kinds.of(each).rank for each in call.arguments]
        named = (each for each in self._functions if each.name == call.function)
        fitting = [each for each in named if [a.kind.rank for a in each.arguments] == ranks]
        return fitting[0] if len(fitting) == 1 else None

    def _body_of(self, call: t.Call) -> t.Body | None:
        function = self._definition(call)
        if not function:
            return None
        body = _with_terms_for_returns(function.body or ())
        if not body:
            return None
        locals_: list[t.Statement] = []
        body = t.substitute(
            self._scope.with_fresh_locals(body), self._argument_values(function, call, locals_)
        )
        return flow.enclosed(self._scope.note((*locals_, *body)))

    def _argument_values(
        self, function: t.Function, call: t.Call, locals_: list[t.Statement] | None
    ) -> dict[t.Node, t.Expression]:
        """What each argument stands for; a computed one goes into `locals_`, if that is given."""
        values: dict[t.Node, t.Expression] = {}
        for argument, value in zip(function.arguments, call.arguments, strict=True):
            if argument.kind == REAL and self._scope.kinds.of(value) == INT:
                if isinstance(value, t.Literal):
                    value = t.Literal(f"{value}.0")
                else:
                    value = t.Operation("*", (t.Literal("1.0"), value))
            is_computed = (
                not t.root_of(value) and argument.kind.rank and argument != function.arguments[0]
            )
            if locals_ is not None and is_computed:
                local = self._scope.local(argument.name, value)
                if local:
                    locals_.append(replace(local, value=value))
                    value = t.Name(local.name)
            values[t.Name(argument.name)] = value
        return values


def _with_terms_for_returns(body: t.Body) -> t.Body | None:
    """None if it returns from inside a loop."""
    for index, each in enumerate(body):
        if not any(jump.word == "return" for jump in t.find(t.Jump, each)):
            continue
        rest, ending = body[index + 1 :], None
        match each:
            case t.Jump(_, value):
                ending = terms(summands(value) if value else (), each.at)
            case t.Block(inner):
                ending = _with_terms_for_returns(inner + rest)
            case t.If(condition, then, otherwise):
                yes, no = (_with_terms_for_returns(branch + rest) for branch in (then, otherwise))
                if yes is not None and no is not None:
                    ending = (t.If(condition, yes, no, at=each.at),)
        return None if ending is None else body[:index] + ending
    return body


def _summed(part: Summand) -> str | None:
    match part:
        case (True, t.Name(name) | t.Call("sum", (t.Name(name),))):
            return name
    return None


def _increment(writer: t.Statement) -> list[Summand] | None:
    match writer:
        case t.Declare(_, _, value):
            return list(summands(value)) if value else []
        case t.Assign(left, "=" | "+=" | "-=" as sign, value):
            parts = [part for part in summands(value, sign != "-=") if part != (True, left)]
            return None if t.root_of(left) in t.names_in(total(parts)) else parts
    return None


def _without_aliases(body: t.Body) -> t.Body:
    """A scalar local that only names a density or a variate gives way to what it names."""
    counts = Counter(name for leaf, _ in flow.leaves(body) for name in flow.writes(leaf))
    variates = set(variates_in(*body))

    def within(inner: t.Body) -> t.Body:
        for index, each in enumerate(inner):
            if (
                isinstance(each, t.Declare)
                and each.value
                and counts[each.name] == 1
                and not each.type.shape
            ):
                name, rest = t.Name(each.name), inner[index + 1 :]
                is_alias = name in variates or any(map(distribution_of, t.walk(each.value)))
                if is_alias and not t.names_in(each.value) & flow.written(*rest):
                    inner = inner[: index + 1] + t.substitute(rest, {name: each.value})
                    return (*inner[: index + 1], *within(inner[index + 1 :]))
        return inner

    def change(node: t.Node) -> t.Node:
        return flow.inside(node, within) if isinstance(node, t.Statement) else node

    return within(t.rewrite(body, change))
