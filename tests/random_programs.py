"""Random Stan programs of loops, branches and assignments, each with the same steps in Python.

The Python shares no code with sbcflow or with Stan, so it can say what a program should give.
"""

import math
import random
import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

SIZE = 3
DATA = f"data {{ int N; vector[{SIZE}] y; array[{SIZE}] int k; real d; }}"
PARAMETERS = f"real a; real b; real<lower=0> s; vector[{SIZE}] v;"
DRAWN = f"""real a = std_normal_rng(); real b = std_normal_rng(); real s = lognormal_rng(0, 1);
vector[{SIZE}] v = to_vector(normal_rng(zeros_vector({SIZE}), 1));"""


class Code(NamedTuple):
    stan: str
    python: str


class Rejected(Exception):
    pass


def fill(stan, python, *parts):
    return Code(stan.format(*(p.stan for p in parts)), python.format(*(p.python for p in parts)))


def both(template, *parts):
    return fill(template, template, *parts)


def joined(codes):
    return Code("\n".join(c.stan for c in codes), "\n".join(c.python for c in codes) or "pass")


def indented(code):
    return Code(*(textwrap.indent(text, "  ") for text in code))


@dataclass(frozen=True)
class Scope:
    # What may be read only.
    reals: tuple = ()
    vectors: tuple = ()
    ints: tuple = ()
    int_arrays: tuple = ()
    indices: tuple = ()
    # What may be assigned too, as (kind, name).
    variables: tuple = ()
    in_loop: bool = False
    adds_terms: bool = False
    # What a `return` gives here: "real" or "void".
    returns: str = ""
    draws: bool = False

    def own(self, kind):
        return tuple(name for each, name in self.variables if each == kind)

    def having(self, **changes):
        return Scope(**(vars(self) | changes))


class Writer:
    def __init__(self, seed):
        self.random, self.count, self.functions = random.Random(seed), 0, []

    def pick(self, *weighted):
        """Calls one of the functions that follow the weights."""
        return self.random.choices(weighted[1::2], weighted[::2])[0]()

    def name(self, stem):
        self.count += 1
        return f"{stem}{self.count}"

    def any_of(self, names):
        return both(str(self.random.choice(names)))

    def index(self, scope):
        return self.pick(
            1, lambda: self.any_of([*range(1, SIZE + 1), *scope.indices * 3]),
            0.03, lambda: fill("1 + ({} > 0)", "1 + ({} > 0)", self.any_of(scope.reals)),
        )  # fmt: skip

    def cell(self, scope, names):
        parts = self.any_of(names), self.index(scope), self.any_of([1, 2])
        return fill("{}[{}, {}]", "{}[{} - 1][{} - 1]", *parts)

    def element(self, scope, names):
        return fill("{}[{}]", "{}[{} - 1]", self.any_of(names), self.index(scope))

    def real(self, scope, depth=2):
        def inner():
            return self.real(scope, depth - 1)

        vectors, more = scope.vectors + scope.own("vector"), depth > 0
        plain = [name for name, _ in self.functions if not name.endswith("_lp")]
        return self.pick(
            2, lambda: self.any_of(["0.0", "1.0", "0.5", "(-1.5)", "2.0"]),
            3, lambda: self.any_of(scope.reals),
            3 * bool(scope.own("real")), lambda: self.any_of(scope.own("real")),
            2 * bool(vectors), lambda: self.element(scope, vectors),
            0.4 * bool(vectors), lambda: both("sum({})", self.any_of(vectors)),
            2 * bool(scope.own("matrix")), lambda: self.cell(scope, scope.own("matrix")),
            1, lambda: both("(0.5 * {})", self.integer(scope, depth - 1)),
            3 * more, lambda: both(f"({{}} {self.random.choice('+-')} {{}})", inner(), inner()),
            more, lambda: both("({} * tanh({}))", inner(), inner()),
            0.5 * more, lambda: fill("fmax({}, {})", "max({}, {})", inner(), inner()),
            0.7 * more, lambda: fill(
                "({0} ? {1} : {2})", "({1} if {0} else {2})",
                self.condition(scope, depth - 1), inner(), inner(),
            ),
            more * bool(plain), lambda: both("{}({}, {})", self.any_of(plain), inner(), inner()),
        )  # fmt: skip

    def integer(self, scope, depth=1):
        names = scope.ints + scope.indices + scope.own("int") * 3
        arrays, more = scope.int_arrays + scope.own("ints"), depth > 0
        return self.pick(
            2, lambda: self.any_of(range(4)),
            4 * bool(names), lambda: self.any_of(names),
            bool(arrays), lambda: self.element(scope, arrays),
            more, lambda: both("({} + {})", *(self.integer(scope, depth - 1) for _ in "lr")),
            0.5 * more, lambda: fill("({})", "int({})", self.condition(scope, 0)),
            more * scope.draws, lambda: fill(
                "bernoulli_rng({})", "int({})", self.condition(scope, 0)
            ),
        )  # fmt: skip

    def condition(self, scope, depth=1):
        def inner():
            return self.condition(scope, depth - 1)

        order, more = self.random.choice(["<", ">", "<=", ">="]), depth > 0
        whole = self.random.choice(["==", "!=", ">", "<"])
        return self.pick(
            4, lambda: both(f"{{}} {order} {{}}", self.any_of(scope.reals), self.real(scope, 0)),
            2, lambda: both(f"{{}} {order} {{}}", self.real(scope, depth), self.real(scope, 0)),
            3 * bool(scope.own("real")), lambda: both(
                f"{{}} {whole} {{}}", self.any_of(scope.own("real")), self.any_of([0, 1])
            ),
            3, lambda: both(f"{{}} {whole} {{}}", self.integer(scope, 0), self.any_of(range(3))),
            0.6 * more, lambda: fill("({}) && ({})", "(({}) and ({}))", inner(), inner()),
            0.6 * more, lambda: fill("({}) || ({})", "(({}) or ({}))", inner(), inner()),
            0.3 * more, lambda: fill("!({})", "(not ({}))", inner()),
        )  # fmt: skip

    def declarations(self, scope, count):
        """Most begin as constants, as flags and sums do."""
        codes = []
        kinds = ["real", "int", "vector", "ints", "matrix"]
        for kind in self.random.choices(kinds, [5, 3, 2, 1, 0.5], k=count):
            name, is_constant = self.name("x"), self.random.random() < 0.7
            if is_constant:
                value = self.any_of([0, 0, 1])
            else:
                value = self.integer(scope) if kind.startswith("int") else self.real(scope, 1)
            stan, python = {
                "real": ("real X = {};", "X = float({})"),
                "int": ("int X = {};", "X = {}"),
                "vector": ("vector[#] X = rep_vector({}, #);", "X = [{}] * #"),
                "ints": ("array[#] int X = rep_array({}, #);", "X = [{}] * #"),
                "matrix": (
                    "matrix[#, 2] X = rep_matrix({}, #, 2);",
                    "X = [[{}] * 2 for _ in range(#)]",
                ),
            }[kind]
            texts = (text.replace("X", name).replace("#", str(SIZE)) for text in (stan, python))
            codes.append(fill(*texts, value))
            scope = scope.having(variables=(*scope.variables, (kind, name)))
        return codes, scope

    def assignment(self, scope):
        kind, name = self.random.choice(scope.variables)
        is_whole = kind.startswith("int")
        if kind == "vector" and self.random.random() < 0.3:
            other = self.any_of(scope.vectors + scope.own("vector"))
            return self.pick(
                1, lambda: fill("{0}[2:3] = {1}[1:2];", "{0}[1:3] = {1}[0:2]", both(name), other),
                1, lambda: fill(
                    "{0} = {1} + {2};", "{0} = [each + {2} for each in {1}]",
                    both(name), other, self.real(scope, 0),
                ),
            )  # fmt: skip
        if kind in ("real", "int"):
            left = both(name)
        else:
            left = (self.cell if kind == "matrix" else self.element)(scope, [name])
        value = self.pick(
            1, lambda: self.any_of([1, 1, 2]),
            1, lambda: self.integer(scope) if is_whole else self.real(scope),
        )  # fmt: skip
        sign = self.random.choice(["=", "=", "+="])
        return fill(f"{{}} {sign} {{}};", f"{{}} {sign} {{}}", left, value)

    def term(self, scope):
        """With `s` as the scale, Stan drops one and the same constant from every `~`."""
        value, mean = self.real(scope, 1), self.real(scope, 1)
        void = [name for name, _ in self.functions if name.endswith("void_lp")]
        adding = [name for name, _ in self.functions if name.endswith("_lp") and name not in void]
        return self.pick(
            3, lambda: fill("target += {};", "target.append({})", self.real(scope)),
            2, lambda: fill("{} ~ normal({}, s);", "tilde({}, {}, s)", value, mean),
            1, lambda: fill(
                "target += normal_lpdf({} | {}, 2);", "target.append(normal({}, {}, 2))",
                value, mean,
            ),
            bool(void), lambda: fill(
                "{}({}, {}, s);", "{}({}, {}, s)", self.any_of(void), value, mean
            ),
            bool(adding), lambda: fill(
                "target += 0.5 * {}({}, {}, s);", "target.append(0.5 * {}({}, {}, s))",
                self.any_of(adding), value, mean,
            ),
        )  # fmt: skip

    def guarded(self, scope, stan, python, *parts):
        return fill(f"if ({{}}) {stan}", f"if {{}}: {python}", self.condition(scope), *parts)

    def loop(self, scope, depth):
        name = self.name("i")
        inner = self.block(scope.having(indices=(*scope.indices, name), in_loop=True), depth - 1)
        if self.random.random() < 0.8:
            first, last = self.any_of([1, 1, 2]), self.any_of([2, SIZE, *scope.ints])
            stan, python = (
                "for ({0} in {1}:{2}) {{\n{3}\n}}",
                "for {0} in range({1}, {2} + 1):\n{3}",
            )
            return fill(stan, python, both(name), first, last, inner)
        return fill(
            "{{ int {0} = 0; while ({0} < 3 && ({1})) {{\n  {0} += 1;\n{2}\n}} }}",
            "{0} = 0\nwhile {0} < 3 and ({1}):\n  {0} += 1\n{2}",
            both(name), self.condition(scope, 0), inner,
        )  # fmt: skip

    def statement(self, scope, depth):
        def inner():
            return self.block(scope, depth - 1)

        more, jump = depth > 0, self.random.choice(["break", "continue"])
        return self.pick(
            5 * bool(scope.variables), lambda: self.assignment(scope),
            3 * scope.adds_terms, lambda: self.term(scope),
            3 * more, lambda: fill(
                "if ({}) {{\n{}\n}}", "if {}:\n{}", self.condition(scope), inner()
            ),
            2 * more, lambda: fill(
                "if ({}) {{\n{}\n}} else {{\n{}\n}}", "if {}:\n{}\nelse:\n{}",
                self.condition(scope), inner(), inner(),
            ),
            2 * more, lambda: self.loop(scope, depth),
            1.5 * scope.in_loop, lambda: self.guarded(scope, f"{jump};", jump),
            scope.returns == "void" and not scope.in_loop,
            lambda: self.guarded(scope, "return;", "return"),
            scope.returns == "real" and not scope.in_loop,
            lambda: self.guarded(scope, "return {};", "return {}", self.real(scope, 1)),
            0.1 * scope.adds_terms, lambda: self.guarded(scope, 'reject("no");', "raise Rejected"),
        )  # fmt: skip

    def block(self, scope, depth):
        declared, scope = self.declarations(scope, self.random.random() < 0.15)
        count = self.random.choice([1, 1, 2, 3])
        return indented(joined(declared + [self.statement(scope, depth) for _ in range(count)]))

    def section(self, scope, variables, statements, depth=3):
        """Its code, and the scope at its end."""
        declared, scope = self.declarations(scope, variables)
        return joined(declared + [self.statement(scope, depth) for _ in range(statements)]), scope

    def function(self, adds_terms):
        is_void = adds_terms and self.random.random() < 0.5
        name = self.name("f") + "_void" * is_void + "_lp" * adds_terms
        names, returns = ("p", "q", "s")[: 2 + adds_terms], "void" if is_void else "real"
        body, scope = self.section(Scope(names, adds_terms=adds_terms, returns=returns), 2, 2, 2)
        end = self.term(scope) if is_void else fill("return {};", "return {}", self.real(scope))
        arguments = ", ".join(f"real {each}" for each in names)
        code = fill(
            f"{returns} {name}({arguments}) {{{{\n{{}}\n}}}}",
            f"def {name}({', '.join(names)}):\n{{}}",
            indented(joined([body, end])),
        )
        self.functions.append((name, code))


def read_only(scope):
    return scope.having(
        reals=scope.reals + scope.own("real"),
        vectors=scope.vectors + scope.own("vector"),
        int_arrays=scope.int_arrays + scope.own("ints"),
        variables=(),
    )


@dataclass(frozen=True)
class Program:
    stan: str
    python: str
    # The variables of its output, besides the parameters.
    outputs: tuple

    def evaluate(self, values):
        """The log density with Stan's constants left out, and the outputs or None if rejected."""
        target = [math.log(values["s"])]

        def normal(x, mean, sd):
            return -0.5 * ((x - mean) / sd) ** 2 - math.log(sd) - 0.5 * math.log(2 * math.pi)

        def tilde(x, mean, sd):
            target.append(normal(x, mean, sd) + 0.5 * math.log(2 * math.pi))

        names = {name: np.asarray(value).tolist() for name, value in values.items()}
        names |= {"target": target, "normal": normal, "tilde": tilde}
        names |= {"tanh": math.tanh, "Rejected": Rejected, "np": np}
        try:
            exec(self.python, names)
        except Rejected:
            return -math.inf, None
        return math.fsum(target), {name: names[name] for name in self.outputs}


def random_program(seed, simulator=False):
    """A model with generated quantities, or else a simulator."""
    writer = Writer(seed)
    chance = writer.random.random
    for adds_terms in (False, True)[: 2 - simulator]:
        if chance() < 0.25:
            writer.function(adds_terms)
    scope = Scope(("d",), ("y",), ("N",), ("k",))
    blocks = {"functions": joined([code for _, code in writer.functions])}
    if chance() < 0.2:
        blocks["transformed data"], scope = writer.section(scope, 2, 2)
    scope = read_only(scope)
    scope = scope.having(reals=(*scope.reals, *"aabbs"), vectors=(*scope.vectors, "v"))
    outputs = ()
    if not simulator:
        blocks["parameters"] = Code(PARAMETERS, "")
        if chance() < 0.3:
            name = writer.name("t")
            own = scope.having(variables=(("real", name),))
            local, inner = writer.section(own, 2, 2)
            blocks["transformed parameters"] = fill(
                "real {0} = 0;\n{{\n{1}\n{0} += {2};\n}}", "{0} = 0.0\n{1}\n{0} += {2}",
                both(name), local, writer.real(inner),
            )  # fmt: skip
            scope, outputs = read_only(own), (name,)
        sizes = writer.random.randint(1, 4), writer.random.randint(2, 6)
        model, inner = writer.section(scope.having(adds_terms=True), *sizes)
        # So that a wrong value of any variable shows.
        uses = [
            both(name) if kind in ("real", "int") else Code(f"sum({name})", f"np.sum({name})")
            for kind, name in inner.variables
        ]
        terms = [fill("target += 0.1 * {};", "target.append(0.1 * {})", use) for use in uses]
        blocks["model"] = joined([model, *terms])
    if simulator or chance() < 0.3:
        generated, inner = writer.section(scope.having(draws=True), writer.random.randint(2, 4), 4)
        blocks["generated quantities"] = joined([Code(DRAWN * simulator, ""), generated])
        outputs += tuple(name for _, name in inner.variables)
    texts = [f"{block} {{\n{indented(code).stan}\n}}" for block, code in blocks.items()]
    texts.insert(1, DATA)
    return Program("\n".join(texts), joined(blocks.values()).python, outputs)


def random_data(rng):
    counts = rng.integers(0, 3, SIZE)
    return {"N": SIZE, "y": rng.normal(size=SIZE), "k": counts, "d": rng.normal()}


def random_parameters(rng):
    a, b, log_s = rng.normal(size=3)
    return {"a": a, "b": b, "s": math.exp(log_s), "v": rng.normal(size=SIZE)}
