"""The parser, against what Stan's own compiler makes of the same text."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from project import REPO

from sbcflow._engines.stanli import Stanli
from sbcflow._errors import InputError
from sbcflow._stan.flat_priors import flat_parameters
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.kinds import Kinds
from sbcflow._stan.language.parsing import expression, parse, read
from sbcflow._stan.language.printing import aligned_text, program_text, text_of

SHIPPED = sorted(p for folder in ("models", "benchmarks") for p in (REPO / folder).rglob("*.stan"))
BINARY = ["+", "-", "*", "/", ".*", "\\", "%/%", "^", ".^", "<", "==", "&&", "||"]
TREES = st.recursive(
    st.sampled_from([t.Name("a"), t.Name("b"), t.Literal("2"), t.Literal("0.5e1")]),
    lambda inner: st.one_of(
        st.builds(t.Operation, st.sampled_from(["-", "!", "'"]), st.tuples(inner)),
        st.builds(
            t.Operation,
            st.sampled_from(
                ["+", "-", "*", "/", ".*", "\\", "%/%", "^", ".^", "<", "==", "&&", "||"]
            ),
            st.tuples(inner, inner),
        ),
        st.builds(t.Operation, st.just("?"), st.tuples(inner, inner, inner)),
        st.builds(t.Indexed, inner, st.tuples(inner | st.builds(t.Span, inner, inner))),
        st.builds(t.Call, st.sampled_from(["f", "f_lpdf"]), st.tuples(inner, inner)),
    ),
    max_leaves=12,
)


def generated(project, code):
    Stanli().build(project.write("m.stan", code), project.folder)
    return Stanli().simulator(project.folder).simulate({}, 1)


@given(TREES)
def test_printing_loses_nothing(tree):
    assert expression(text_of(tree)) == tree


@pytest.mark.parametrize("file", SHIPPED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_whole_programs_survive(file):
    program = read(file)
    assert parse(program_text(program)) == parse(aligned_text(program, str(file))) == program


def test_operators_bind_as_in_stan(project):
    values = {
        "-2^2": -4,
        "2^3^2": 512,
        "2^-1": 0.5,
        "7 - 2 - 1": 4,
        "2 * 7 %/% 2": 6,
        "1 || 0 && 0": 1,
        "0 ? 1 : 0 ? 2 : 3": 3,
        "1 < 2 == 1": 1,
        "[1, 2] * [3, 4]'": 11,
        "1_000 + .5": 1000.5,
    }
    lines = "".join(f"real x{i} = {text};" for i, text in enumerate(values))
    assert list(generated(project, f"generated quantities {{ {lines} }}").values()) == [
        *values.values()
    ]


def test_old_arrays_and_names_are_read(project):
    code = """functions { real first(real[] x) { return x[1]; } }
        generated quantities { real y[2] = {-3, 4}; real z = fabs(first(y)); }"""
    assert generated(project, code)["z"] == 3


def test_statements_know_their_file_and_line(project):
    project.write("part.stan", "// #include nothing.stan\nreal b;\n")
    text = "parameters {\n  real a; /* two\n lines */\n#include part.stan\n  real c;\n}"
    places = [each.at for each in read(project.write("m.stan", text)).parameters]
    assert [(p.file.rpartition("/")[2], p.line) for p in places] == [
        ("m.stan", 2),
        ("part.stan", 2),
        ("m.stan", 5),
    ]


def test_a_file_that_includes_itself_is_refused(project):
    with pytest.raises(InputError, match=r"line 2: m.stan includes itself"):
        read(project.write("m.stan", "model {\n#include m.stan\n}"))


def test_types_come_from_the_compiler():
    program = parse("data { matrix[2, 3] X; array[4] int k; array[2] vector[3] v; }")
    kinds = Kinds(())
    for node in t.walk(program):
        kinds.note(node)
    for text, kind in {
        "X[1]": "row_vector",
        "X * v[1]": "vector",
        "k[2:3]": "array[] int",
        "X[k, 1]": "vector",
        "normal_rng(v[1], 1)": "array[] real",
    }.items():
        assert text_of(kinds.of(expression(text))) == kind


@pytest.mark.parametrize(
    ("parameters", "model", "flat"),
    [
        ("real a; real<lower=0> s;", "1 ~ normal(0, 1); y ~ normal(a, s);", ["a", "s"]),
        ("real a; real<lower=0, upper=9> s; simplex[2] p;", "a ~ normal(0, 1);", []),
        ("vector[3] b;", "b[2:3] ~ normal(0, 1); y ~ normal(sum(b), 1);", ["b[1]"]),
        ("vector[3] b;", "for (i in 2:3) b[i] ~ normal(b[i - 1], 1);", ["b[1]"]),
        ("vector[3] b;", "for (i in 1:3) b[i] ~ normal(0, 1);", []),
        ("real a;", "real b = 2 * a; target += normal_lpdf(b | 0, 1);", []),
        ("real a;", "target += -square(a);", []),
        ("real a;", "0 ~ normal(a, 1);", []),
    ],
)
def test_improper_priors_are_named_only_when_sure(parameters, model, flat):
    program = parse(f"data {{ real y; }} parameters {{ {parameters} }} model {{ {model} }}")
    assert flat_parameters(program) == flat
