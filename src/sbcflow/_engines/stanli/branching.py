"""Statements that branch on a parameter or a random draw, where most of stanli's faults are."""

from dataclasses import replace
from functools import partial

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.kinds import INT, Kinds
from sbcflow._stan.language.parsing import statements


def branches(program: t.Tree) -> bool:
    """Whether anything but the data may decide which of its statements run."""
    body = program.transformed_parameters + program.model + program.generated_quantities
    in_functions = any(_may_branch(function, set()) for function in program.functions)
    return in_functions or _may_branch(t.Block(body), _fixed_names(program))


def assigns_at_random(program: t.Tree) -> bool:
    """Whether a draw may decide which element is assigned, as in a tally of drawn categories."""
    body = program.generated_quantities
    drawn = {n for leaf, _ in flow.leaves(body) if flow.draws_in(leaf) for n in flow.writes(leaf)}
    random = flow.downstream(flow.graph_of(body), drawn)
    indices = [index for each in t.find(t.Assign, *body) for index in flow.indices_of(each.left)]
    return bool(flow.draws_in(*indices) or t.names_in(*indices) & random)


def without_stale_constants(program: t.Tree) -> t.Tree:
    """After `real x = 0; if (a > 0) x = 1;` stanli still takes `x` for 0 in a condition.

    It forgets the old value once `x` is assigned outside the branch, even to itself. In generated
    quantities the old value also stands in for `x` within the branch, so it must go before that.
    """
    if not branches(program):
        return program
    kinds, fixed = Kinds(program.functions), _fixed_names(program)

    def assigned(statement: t.Node, fixed: set[str]) -> list[str]:
        if not isinstance(statement, t.If | t.For | t.While) or not _may_branch(statement, fixed):
            return []
        outer = flow.written(statement) - {each.name for each in t.find(t.Declare, statement)}
        return [name for name in sorted(outer) if kinds.variables[name] != INT]

    def forgetting_after(node: t.Node, fixed: set[str]) -> t.Node | t.Body:
        if not (names := assigned(node, fixed)):
            return node
        assert isinstance(node, t.Statement)
        return _only_where_read(node), *(_to_itself(name, kinds) for name in names)

    def forgetting_before(body: t.Body) -> t.Body:
        result: list[t.Statement] = []
        for each in body:
            kinds.note(each)
            tested = flow.upstream(flow.graph_of((each,)), t.names_in(*_deciding(each)))
            for name in assigned(each, fixed):
                if name in tested:
                    # This draw takes nothing from the generator.
                    result += statements(f"if (bernoulli_rng(0)) {name} = {name}; {name} = {name};")
            is_block = isinstance(each, t.Block)
            result.append(flow.inside(each, forgetting_before) if is_block else each)
        return tuple(result)

    functions = t.rewrite(program.functions, partial(forgetting_after, fixed=set()), kinds.note)
    rest = replace(program, functions=())
    rest = t.rewrite(rest, partial(forgetting_after, fixed=fixed), kinds.note)
    return replace(
        rest,
        functions=functions,
        transformed_data=program.transformed_data,
        generated_quantities=forgetting_before(rest.generated_quantities),
    )


def _only_where_read(statement: t.Statement) -> t.Statement:
    """Copying a vector on each turn is slow, so a loop that only writes it does that at its end."""
    if isinstance(statement, t.If):
        return statement

    def without(names: set[str]) -> t.Statement:
        return t.rewrite(statement, lambda node: () if _assigned_to_itself(node) in names else node)

    written = flow.written(statement)
    return without(written - flow.used(without(written)))


def _to_itself(name: str, kinds: Kinds) -> t.Statement:
    """Of a container an empty slice will do, which spares a copy."""
    rank = kinds.variables[name].rank
    part = f"{name}[{', '.join(['1:0'] * rank)}]" if rank else name
    return statements(f"{part} = {part};")[0]


def _assigned_to_itself(node: t.Node) -> str | None:
    if isinstance(node, t.Assign) and node.operator == "=" and node.left == node.value:
        return t.root_of(node.left)
    return None


def _fixed_names(program: t.Tree) -> set[str]:
    return {*t.declared(program.data), *t.declared(program.transformed_data)}


def _may_branch(statement: t.Statement, fixed: set[str]) -> bool:
    deciding = _deciding(statement)
    counters = {loop.name for loop in t.find(t.For, statement)}
    return bool(flow.draws_in(*deciding) or t.names_in(*deciding) - fixed - counters)


def _deciding(statement: t.Statement) -> list[t.Expression]:
    """Its conditions, and the ranges of its loops."""
    found = []
    for node in t.walk(statement):
        match node:
            case t.If(head) | t.While(head) | t.For(_, head) | t.Operation("?", (head, *_)):
                found.append(head)
    return found
