"""Statements that stanli 0.24 runs wrongly without a word, in forms that it runs right."""

from dataclasses import replace

from sbcflow._engines.stan.language import tree as t
from sbcflow._engines.stan.language.kinds import Kinds

_TABLE_OF_INTS = t.Kind("int", 2)


def with_whole_rows(program: t.Tree) -> t.Tree:
    """After `y[i] = row` on such a table, its output has the row but later reads do not."""
    kinds = Kinds(program.functions)

    def change(node: t.Node) -> t.Node:
        match node:
            case t.Assign(t.Indexed(t.Name(name) as table, (row,))):
                if kinds.variables.get(name) == _TABLE_OF_INTS:
                    return replace(node, left=t.Indexed(table, (row, t.Span(None, None))))
        return node

    return t.rewrite(program, change, kinds.note)
