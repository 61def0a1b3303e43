"""The nodes of a Stan program. Two are equal if they read alike, wherever they stand."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeVar

N = TypeVar("N", bound="Node")
T = TypeVar("T")

_VECTORS = ("ordered", "positive_ordered", "simplex", "unit_vector", "sum_to_zero_vector")
_PLAIN = ("void", "int", "real", "complex", "vector", "row_vector", "tuple")
_FIELDS: dict[type, tuple[str, ...]] = {}


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


@dataclass(frozen=True)
class Node:
    # None where no user wrote it.
    at: Place | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __format__(self, _: str) -> str:
        """As text that means the same inside any other expression."""
        from sbcflow._stan.language.printing import embedded

        return embedded(self)


class Expression(Node):
    pass


class Statement(Node):
    pass


Body = tuple[Statement, ...]


@dataclass(frozen=True)
class Name(Expression):
    name: str


@dataclass(frozen=True)
class Literal(Expression):
    text: str


@dataclass(frozen=True)
class Call(Expression):
    function: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True)
class Operation(Expression):
    # Also `?` with three operands, and `'` with one.
    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class Span(Expression):
    low: Expression | None
    high: Expression | None


@dataclass(frozen=True)
class Indexed(Expression):
    base: Expression
    indices: tuple[Expression, ...]


@dataclass(frozen=True)
class Member(Expression):
    base: Expression
    position: str


@dataclass(frozen=True)
class Collection(Expression):
    # Those of a row vector, an array or a tuple.
    brackets: str
    items: tuple[Expression, ...]


@dataclass(frozen=True)
class Kind(Node):
    """A type without its sizes and constraints."""

    base: str
    dimensions: int = 0
    members: tuple["Kind", ...] = ()

    @property
    def rank(self) -> int:
        """How many indices lead to a scalar."""
        if self.base.endswith("matrix"):
            return self.dimensions + 2
        if self.base.endswith("vector"):
            return self.dimensions + 1
        return self.dimensions


@dataclass(frozen=True)
class Constraint(Node):
    key: str
    value: Expression


@dataclass(frozen=True)
class Type(Node):
    base: str
    sizes: tuple[Expression, ...] = ()
    # Those of the array that holds it.
    dimensions: tuple[Expression, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    members: tuple["Type", ...] = ()

    @property
    def kind(self) -> Kind:
        if self.base in _PLAIN or self.base.startswith("complex"):
            base = self.base
        elif self.base in _VECTORS:
            base = "vector"
        else:
            base = "matrix"
        return Kind(base, len(self.dimensions), tuple(member.kind for member in self.members))

    @property
    def shape(self) -> tuple[Expression, ...]:
        is_square = self.kind.base == "matrix" and len(self.sizes) == 1
        return self.dimensions + self.sizes * (2 if is_square else 1)

    @property
    def unconstrained(self) -> "Type":
        sizes = self.shape[len(self.dimensions) :]
        members = tuple(member.unconstrained for member in self.members)
        return Type(self.kind.base, sizes, self.dimensions, (), members)

    def bound(self, key: str) -> Expression | None:
        return next((each.value for each in self.constraints if each.key == key), None)


@dataclass(frozen=True)
class Declare(Statement):
    type: Type
    name: str
    value: Expression | None = None


@dataclass(frozen=True)
class Assign(Statement):
    """Also `target +=`."""

    left: Expression
    operator: str
    value: Expression


@dataclass(frozen=True)
class Tilde(Statement):
    variate: Expression
    distribution: str
    arguments: tuple[Expression, ...]
    truncation: Span | None = None


@dataclass(frozen=True)
class Do(Statement):
    call: Expression


@dataclass(frozen=True)
class Jump(Statement):
    word: str
    value: Expression | None = None


@dataclass(frozen=True)
class If(Statement):
    condition: Expression
    body: Body
    otherwise: Body = ()


@dataclass(frozen=True)
class While(Statement):
    condition: Expression
    body: Body


@dataclass(frozen=True)
class For(Statement):
    name: str
    over: Expression
    body: Body


@dataclass(frozen=True)
class Block(Statement):
    body: Body
    profile: str | None = None


@dataclass(frozen=True)
class Comment(Statement):
    text: str


@dataclass(frozen=True)
class Argument(Node):
    kind: Kind
    name: str
    data_only: bool = False


@dataclass(frozen=True)
class Function(Statement):
    returns: Kind
    name: str
    arguments: tuple[Argument, ...]
    # None where it is only declared.
    body: Body | None


@dataclass(frozen=True)
class Tree(Node):
    functions: tuple[Function, ...] = ()
    data: Body = ()
    transformed_data: Body = ()
    parameters: Body = ()
    transformed_parameters: Body = ()
    model: Body = ()
    generated_quantities: Body = ()
    # Whether its source has syntax that Stan has since dropped.
    outdated: bool = field(default=False, compare=False)


TARGET = Name("target")


def children(node: Node) -> list[Node]:
    values = (getattr(node, name) for name in _fields(node))
    items = (item for value in values for item in (value if type(value) is tuple else (value,)))
    return [item for item in items if isinstance(item, Node)]


def walk(*roots: Node) -> Iterator[Node]:
    """In the order of the source."""
    pending = list(roots[::-1])
    while pending:
        node = pending.pop()
        yield node
        pending += children(node)[::-1]


def find(kind: type[N], *roots: Node) -> list[N]:
    return [node for node in walk(*roots) if isinstance(node, kind)]


def names_in(*roots: Node) -> set[str]:
    return {node.name for node in find(Name, *roots)}


def declared(body: Body) -> dict[str, Declare]:
    """Not those of inner scopes."""
    return {each.name: each for each in body if isinstance(each, Declare)}


def root_of(expression: Expression) -> str | None:
    """The variable that it is, or is a part of."""
    while isinstance(expression, Indexed | Member):
        expression = expression.base
    return expression.name if isinstance(expression, Name) else None


def rewrite(
    item: T, change: Callable[[Any], Any], enter: Callable[[Node], None] | None = None
) -> T:
    """Of a node or a tuple of them, from the inside out. A statement may become a tuple of them."""
    done: Any = item
    if type(done) is tuple:
        parts = (rewrite(each, change, enter) for each in done)
        done = tuple(one for part in parts for one in (part if type(part) is tuple else (part,)))
    elif isinstance(item, Node):
        if enter:
            enter(item)
        inner = {name: rewrite(getattr(item, name), change, enter) for name in _fields(item)}
        done = change(replace(item, **inner))
    return done  # type: ignore[no-any-return]


def substitute(item: T, values: Mapping[Any, Any]) -> T:
    kinds = tuple({type(key) for key in values})
    return rewrite(item, lambda node: values.get(node, node) if isinstance(node, kinds) else node)


def rename(item: T, names: Mapping[str, str]) -> T:
    """Of variables, where they are declared and where they are used."""

    def change(node: Node) -> Node:
        if isinstance(node, Name | Declare | For) and node.name in names:
            return replace(node, name=names[node.name])
        return node

    return rewrite(item, change)


def _fields(node: Node) -> tuple[str, ...]:
    if (kind := type(node)) not in _FIELDS:
        _FIELDS[kind] = tuple(each.name for each in fields(node) if each.compare)
    return _FIELDS[kind]
