"""Functions that draw from a truncated distribution, however little of it is left."""

from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import parse
from sbcflow._stan.simulator_generation.distributions import DISTRIBUTIONS, WRAPPED, is_discrete
from sbcflow._stan.simulator_generation.nodes import Site

_LARGEST_INT = "2147483647"
# The ends of a support that its arguments decide. Stan's distribution functions fail beyond them.
_ENDS = {
    **dict.fromkeys(("uniform", "discrete_range"), ("a", "b")),
    **dict.fromkeys(("pareto", "pareto_type_2"), ("a", None)),
}

_CONTINUOUS = """functions {{
  real {name}_log_mass({declared}, real low, real high) {{
    if (fmax(low, {least}) >= fmin(high, {most})) return negative_infinity();
    if (low <= {least}) return high >= {most} ? 0.0 : {name}_lcdf(high | {given});
    if (high >= {most}) return {name}_lccdf(low | {given});
    if ({name}_lcdf(low | {given}) > -log2()) {{
      return log_diff_exp({name}_lccdf(low | {given}), {name}_lccdf(high | {given}));
    }}
    return log_diff_exp({name}_lcdf(high | {given}), {name}_lcdf(low | {given}));
  }}
  real {name}_between_rng({declared}, real low, real high) {{
    for (attempt in 1:20) {{
      real x = {name}_rng({given});{wrapping}
      if (low <= x && x <= high) return x;
    }}
    real from = fmax(low, {least});
    real to = fmin(high, {most});
    int upwards = is_inf(to);
    real wanted = log(uniform_rng(0, 1)) + {name}_log_mass({given}, low, high);
    if (is_inf(wanted)) reject("{name}_rng: nothing is left between ", low, " and ", high);
    real inner = upwards ? from : to;
    real outer = is_inf(from) || upwards ? inner + (upwards ? 1 : -1) : from;
    while ((upwards || is_inf(from)) && (upwards ? {name}_log_mass({given}, outer, high)
           : {name}_log_mass({given}, low, outer)) > wanted) {{
      outer = inner + 2 * (outer - inner);
    }}
    for (halving in 1:100) {{
      real middle = (inner + outer) / 2;
      real mass = upwards ? {name}_log_mass({given}, middle, high)
                          : {name}_log_mass({given}, low, middle);
      if (abs(mass - wanted) < 1e-10) return middle;
      if (mass > wanted) inner = middle; else outer = middle;
    }}
    return inner;
  }}
}}"""
_DISCRETE = """functions {{
  real {name}_log_mass({declared}, int low, int high) {{
    real above = low > {least} ? {name}_lccdf(low - 1 | {given}) : 0;
    if (high == {largest}) return above;
    if (above < -log2()) return log_diff_exp(above, {name}_lccdf(high | {given}));
    if (low <= {least}) return {name}_lcdf(high | {given});
    return log_diff_exp({name}_lcdf(high | {given}), {name}_lcdf(low - 1 | {given}));
  }}
  int {name}_between_rng({declared}, int low, int high) {{
    for (attempt in 1:20) {{
      int x = {name}_rng({given});
      if (low <= x && x <= high) return x;
    }}
    real mass = {name}_log_mass({given}, low, high);
    if (is_inf(mass)) reject("{name}_rng: nothing is left between ", low, " and ", high);
    int k = max(low, {least});
    real left = uniform_rng(0, 1) - exp({name}_lpmf(k | {given}) - mass);
    while (left > 0 && k < high) {{
      k += 1;
      left -= exp({name}_lpmf(k | {given}) - mass);
    }}
    return k;
  }}
}}"""


class Truncations:
    def __init__(self) -> None:
        self._functions: dict[str, tuple[t.Function, ...]] = {}

    def definitions(self) -> tuple[t.Function, ...]:
        return tuple(function for each in self._functions.values() for function in each)

    def calls(self, site: Site) -> tuple[str, str]:
        """The draw, and the log of the probability that is left."""
        name, span = site.distribution, site.truncation
        assert span
        if is_discrete(name):
            low, high = "0", _LARGEST_INT
        else:
            low, high = "negative_infinity()", "positive_infinity()"
        if name not in self._functions:
            self._functions[name] = _functions_for(name, len(site.arguments), low, high)
        if name == "discrete_range":
            low = f"{site.arguments[0]}"
        arguments = ", ".join(
            f"{each}" for each in (*site.arguments, span.low or low, span.high or high)
        )
        return f"{name}_between_rng({arguments})", f"{name}_log_mass({arguments})"


def _functions_for(name: str, arity: int, low: str, high: str) -> tuple[t.Function, ...]:
    """`low` and `high` stand in for the ends that its support lacks."""
    known, given = DISTRIBUTIONS[name], "abcd"[:arity]
    types = ["int" if name == "discrete_range" else "real"] * arity
    if name in ("binomial", "beta_binomial"):
        types[0] = "int"
    least, most = _ENDS.get(name, (known.low, known.high))
    text = (_DISCRETE if is_discrete(name) else _CONTINUOUS).format(
        name=name,
        declared=", ".join(f"{kind} {each}" for kind, each in zip(types, given, strict=True)),
        given=", ".join(given),
        largest=_LARGEST_INT,
        least=least or low,
        most=most or high,
        wrapping=f"x = {WRAPPED[name].format('x')};" if name in WRAPPED else "",
    )
    return parse(text).functions
