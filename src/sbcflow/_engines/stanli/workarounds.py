"""Programs that stanli 0.24 runs wrongly or very slowly, in forms that it runs well."""

from collections.abc import Sequence
from dataclasses import replace

from sbcflow._engines.stanli.branching import without_stale_constants
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import distribution_of
from sbcflow._stan.language.kinds import INT, Kinds
from sbcflow._stan.language.parsing import expression, statements
from sbcflow._stan.language.truncations import shares_a_normaliser, truncations_written_out

_TABLE_OF_INTS = t.Kind("int", 2)
_NORMAL_TAILS = ("normal_lcdf", "normal_lccdf")
# One that the compiler does not see through.
_ALWAYS = expression("pi() > 0")


def for_the_interpreter(program: t.Tree) -> t.Tree:
    program = _with_whole_rows(t.rewrite(program, _with_whole_steps))
    return _with_counted_loops(_with_mirrored_tails(program))


def worked_around(program: t.Tree) -> t.Tree:
    # It goes on after a `return` that has no value.
    returning = [f for f in program.functions if t.Jump("return") in t.find(t.Jump, f)]
    program = returning_zero(for_the_interpreter(program), returning)
    program = _with_normalisers(_without_infinite_density(program))
    program = without_stale_constants(_with_every_turn(_with_copies(program)))
    return _interpreted_if_faster(program)


def as_one_branch(program: t.Tree) -> t.Tree:
    """stanli has a second compiler for what stands under a condition, and this gives it all."""
    return replace(program, model=(t.If(expression("target() != 1e300"), program.model),))


def returning_zero(program: t.Tree, functions: Sequence[t.Function]) -> t.Tree:
    """Any of those functions that are void get a value, which their callers keep for nothing."""
    names = {each.name for each in functions if each.returns.base == "void"}
    zero = t.Jump("return", t.Literal("0"))

    def change(node: t.Node) -> t.Node:
        match node:
            case t.Do(t.Call(name) as call) if name in names:
                return t.Block((t.Declare(t.Type("int"), "sbcflow_unused", call),))
            case t.Function(t.Kind("void"), name, _, body) if name in names:
                if body is not None:
                    body = (*t.substitute(body, {t.Jump("return"): zero}), zero)
                return replace(node, returns=INT, body=body)
        return node

    return t.rewrite(program, change) if names else program


def _with_whole_steps(node: t.Node) -> t.Node:
    """Stan's older ODE solvers take a real, such as `5e2`, for their limit on steps."""
    match node:
        case t.Call(name, (*rest, t.Literal(steps))) if name.startswith("integrate_ode_"):
            return replace(node, arguments=(*rest, t.Literal(str(int(float(steps))))))
    return node


def _with_counted_loops(program: t.Tree) -> t.Tree:
    """Its interpreter takes a turn of `for (row in rows)` for each number, and not for each row."""
    kinds = Kinds(program.functions)

    def change(node: t.Node) -> t.Node:
        if not isinstance(node, t.For) or isinstance(node.over, t.Span):
            return node
        kind, calls = kinds.of(node.over), t.find(t.Call, node.over)
        # The array is computed anew on each turn, so it must come out the same.
        may_change = t.names_in(node.over) & flow.written(node) or any(
            call.function.endswith(("_rng", "_lp")) for call in calls
        )
        if not kind.dimensions or kind.rank == 1 or may_change:
            return node
        row = t.Indexed(node.over, (t.Name(node.name),))
        turns = t.Span(t.Literal("1"), t.Call("size", (node.over,)))
        return replace(node, over=turns, body=t.substitute(node.body, {t.Name(node.name): row}))

    return t.rewrite(program, change, kinds.note)


def _with_mirrored_tails(program: t.Tree) -> t.Tree:
    """Its interpreter takes only the first element of a container in `student_t_lccdf`."""
    kinds = Kinds(program.functions)

    def change(node: t.Node) -> t.Node:
        match node:
            case t.Call("student_t_lccdf", (y, nu, mu, sigma) as arguments):
                if any(kinds.of(each).rank for each in arguments):
                    return t.Call("student_t_lcdf", (negated(y), nu, negated(mu), sigma))
        return node

    def negated(value: t.Expression) -> t.Expression:
        is_array = kinds.of(value).dimensions
        return t.Operation("-", (t.Call("to_vector", (value,)) if is_array else value,))

    return t.rewrite(program, change, kinds.note)


def _interpreted_if_faster(program: t.Tree) -> t.Tree:
    """It unrolls a simulator's loop with branches at a cost that grows as a square: 20 s for
    16,000 turns, which it interprets in 0.03 s. A size that is drawn stops it from trying,
    and this one takes nothing from the generator.
    """
    loops = t.find(t.For, *program.generated_quantities)
    # The interpreter lacks those.
    constrains = any(call.function.endswith("_constrain") for call in t.find(t.Call, program))
    if program.model or constrains or not any(t.find(t.If, loop) for loop in loops):
        return program
    obstacle = statements("{ vector[bernoulli_rng(0)] sbcflow_nothing; }")
    return replace(program, generated_quantities=obstacle + program.generated_quantities)


def _with_whole_rows(program: t.Tree) -> t.Tree:
    """After `y[i] = row` on such a table, its output has the row but later reads do not."""
    kinds = Kinds(program.functions)

    def change(node: t.Node) -> t.Node:
        match node:
            case t.Assign(t.Indexed(t.Name(name) as table, (row,))):
                if kinds.variables.get(name) == _TABLE_OF_INTS:
                    return replace(node, left=t.Indexed(table, (row, t.Span(None, None))))
        return node

    return t.rewrite(program, change, kinds.note)


def _with_copies(program: t.Tree) -> t.Tree:
    """Where a parameter is compared, `x[2:3] = x[1:2]` overwrites what it has yet to read."""
    kinds = Kinds(program.functions)

    def change(node: t.Node) -> t.Node:
        match node:
            case t.Assign(t.Indexed() as left, "=", value) if t.root_of(left) in t.names_in(value):
                is_computed = isinstance(value, t.Operation) and len(value.operands) == 2
                if not is_computed and (kind := kinds.of(left)).rank:
                    copy = "reverse(reverse({}))" if kind.dimensions else "-(-({}))"
                    return replace(node, value=expression(copy.format(value)))
        return node

    return t.rewrite(program, change, kinds.note)


def _with_every_turn(program: t.Tree) -> t.Tree:
    """It multiplies a density that a loop repeats by the number of turns, and where a parameter is
    compared, rounds it to a whole number first. It leaves one alone that is under a condition.
    """

    def guarded(body: t.Body, counters: set[str]) -> t.Body:
        return tuple(each_guarded(each, counters) for each in body)

    def each_guarded(each: t.Statement, counters: set[str]) -> t.Statement:
        if isinstance(each, t.Tilde | t.Assign):
            adds = flow.is_term(each) and any(map(distribution_of, t.walk(each)))
            is_density = adds or isinstance(each, t.Tilde)
            unread_counters = counters - t.names_in(each)
            return t.If(_ALWAYS, (each,)) if is_density and unread_counters else each
        inner = counters | {each.name} if isinstance(each, t.For) else counters
        return flow.inside(each, lambda body: guarded(body, inner))

    # A function may be called in a loop, whose counter it does not know.
    functions = (replace(f, body=f.body and guarded(f.body, {""})) for f in program.functions)
    return replace(program, functions=tuple(functions), model=guarded(program.model, set()))


def _without_infinite_density(program: t.Tree) -> t.Tree:
    """Beyond 1e30 sds a normal tail is 0 with a finite slope, so NUTS sticks where one divides."""
    calls = (c for c in t.find(t.Call, program) if c.function.endswith(_NORMAL_TAILS))
    cuts = (s for s in t.find(t.Tilde, program) if s.truncation and "normal" in s.distribution)
    if not (program.model and t.names_in(*calls, *cuts)):
        return program
    guard = statements('if (target() == positive_infinity()) reject("a normaliser is zero");')
    return replace(program, model=program.model + guard)


def _with_normalisers(program: t.Tree) -> t.Tree:
    """It gets that of `T[ , ]` wrong where many values share it and a parameter is compared.

    In a function, `with_constants` could not restore the constants of a truncated density.
    """
    in_functions = t.find(t.Tilde, *program.functions)
    return truncations_written_out(
        program, lambda each, kinds: each in in_functions or shares_a_normaliser(each, kinds)
    )
