"""The variables of a program that is being rewritten, in which each local has its own name."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from itertools import count

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.kinds import Kinds
from sbcflow._stan.language.parsing import expression, statements
from sbcflow._stan.language.printing import text_of

# From a name and those that are taken where it is declared.
Choose = Callable[[str, set[str]], str]


class Scope:
    def __init__(self, functions: tuple[t.Function, ...]) -> None:
        self.functions, self.kinds = functions, Kinds(functions)
        self.types: dict[str, t.Type] = {}
        self._plain: dict[str, str] = {}

    def fresh(self, name: str) -> str:
        unique = f"{self.plain(name)}_sbc{len(self._plain)}"
        self._plain[unique] = self.plain(name)
        return unique

    def plain(self, name: str) -> str:
        return self._plain.get(name, name)

    def shown(self, node: t.Node) -> str:
        text = text_of(t.rename(node, self._plain))
        return text if len(text) < 70 else f"{text[:66]} ..."

    def note(self, body: t.Body) -> t.Body:
        for node in t.walk(*body):
            self.kinds.note(node)
            if isinstance(node, t.Declare):
                self.types[node.name] = node.type
        return body

    def code(self, text: str) -> t.Body:
        return self.note(statements(text))

    def with_fresh_locals(self, body: t.Body, only_inner: bool = False) -> t.Body:
        spared = set(t.declared(body)) if only_inner else set()
        return _renamed(body, lambda name, _: self.fresh(name), {}, set(), spared)

    def copy(self, body: t.Body) -> t.Body:
        """With locals of its own, so that it can stand beside the original."""
        return self.note(self.with_fresh_locals(body))

    def local(self, name: str, like: t.Expression) -> t.Declare | None:
        """A new variable of that expression's type and size, where those can be written."""
        kind = self.kinds.of(like)
        if kind.rank > 2 or (kind.dimensions and kind.rank > 1):
            return None
        sizes: tuple[t.Expression, ...] = ()
        if kind.base == "matrix":
            sizes = (expression(f"rows({like})"), expression(f"cols({like})"))
        elif kind.rank:
            sizes = (self.length(like),)
        stated = t.Type(kind.base, (), sizes) if kind.dimensions else t.Type(kind.base, sizes)
        declaration = t.Declare(stated, self.fresh(name))
        self.note((declaration,))
        return declaration

    def length(self, container: t.Expression) -> t.Expression:
        """Of its first dimension."""
        name, indices = t.root_of(container), flow.indices_of(container)
        if name in self.types and all(map(self.kinds.is_single, indices)):
            shape = self.types[name].shape
            if len(indices) < len(shape):
                return shape[len(indices)]
        return t.Call("size", (container,))

    def tidied(self, program: t.Tree) -> t.Tree:
        """With each local under its old name, or the nearest that is free."""
        blocks = {
            each.name: getattr(program, each.name) for each in fields(program) if each.compare
        }
        del blocks["functions"]
        shared = {name for body in blocks.values() for name in t.declared(body)} - set(self._plain)
        shared |= {function.name for function in program.functions}

        def choose(name: str, taken: set[str]) -> str:
            return free_name(self.plain(name), taken)

        names: dict[str, str] = {}
        for block, body in blocks.items():
            blocks[block] = _renamed(body, choose, names, shared, shared & set(t.declared(body)))
        return replace(program, **blocks)


def free_name(name: str, taken: set[str]) -> str:
    candidates = (f"{name}_{number}" if number > 1 else name for number in count(1))
    return next(each for each in candidates if each not in taken)


def _renamed(
    body: t.Body, choose: Choose, names: dict[str, str], taken: set[str], spared: set[str]
) -> t.Body:
    """Adds what the body itself declares to `names` and `taken`."""

    def inner(nested: t.Body, more: Mapping[str, str]) -> t.Body:
        return _renamed(nested, choose, names | dict(more), taken | set(more.values()), set())

    done: list[t.Statement] = []
    for each in body:
        match each:
            case t.Declare(stated, name, value):
                own = name if name in spared else choose(name, taken)
                each = replace(
                    each, type=t.rename(stated, names), name=own, value=t.rename(value, names)
                )
                names[name] = own
                taken.add(own)
            case t.For(name, over, nested):
                own = choose(name, taken)
                each = replace(
                    each, name=own, over=t.rename(over, names), body=inner(nested, {name: own})
                )
            case t.If() | t.While():
                each = replace(each, condition=t.rename(each.condition, names))
                each = flow.inside(each, lambda nested: inner(nested, {}))
            case t.Block(nested):
                each = replace(each, body=inner(nested, {}))
            case _:
                each = t.rename(each, names)
        done.append(each)
    return tuple(done)
