"""The programs that the installed brms writes."""

import re
import shutil
import subprocess

import pytest
from deriving import derived
from project import REPO

from sbcflow._inputs.data import load_data

MODELS = {
    "gaussian": "y ~ x",
    "logistic": "b ~ x + (1 + x | g), family = bernoulli()",
    "ordinal": "o ~ x, family = cumulative()",
    "sequential": "o ~ x, family = sratio('probit')",
    "inflated": "k ~ x, family = zero_inflated_negbinomial()",
    "hurdle": "I(b * exp(y)) ~ x, family = hurdle_lognormal()",
    "truncated": "exp(y) | trunc(lb = 0) ~ x",
    "shifted": "I(1 + exp(y)) | trunc(ub = 200) ~ x, family = shifted_lognormal()",
    "smooth": "y ~ s(x, k = 5), family = student()",
}
SCRIPT = """
suppressMessages(library(brms))
set.seed(1)
d <- data.frame(x = rnorm(40), g = factor(rep(1:5, 8)))
d$y <- d$x + rnorm(40)
d$b <- rbinom(40, 1, plogis(d$x))
d$k <- rpois(40, 2)
d$o <- ordered(cut(d$y, c(-Inf, -1, 0, 1, Inf)))
write <- function(name, ...) {
  given <- list(..., data = d, prior = prior(normal(0, 1), class = b))
  writeLines(do.call(make_stancode, given), paste0(name, ".stan"))
  saveRDS(unclass(do.call(make_standata, given)), paste0(name, ".rds"))
}
"""


@pytest.fixture(scope="module")
def written(shared_project, need):
    need("brms", None if shutil.which("Rscript") else "R is not installed")
    calls = "".join(f'write("{name}", {model})\n' for name, model in MODELS.items())
    script = shared_project.write("write.R", SCRIPT + calls)
    done = subprocess.run(["Rscript", script], cwd=script.parent, capture_output=True, text=True)
    need("brms", "brms is not installed" if "no package called" in done.stderr else None)
    assert not done.returncode, done.stderr
    return shared_project


@pytest.mark.parametrize("truths", ["prior", "posterior"])
@pytest.mark.parametrize("name", MODELS)
def test_a_simulator_is_derived(written, name, truths):
    if (name, truths) == ("shifted", "prior"):
        pytest.skip("brms bounds the shift by the least outcome")
    data = load_data([str(written.folder / f"{name}.rds")])
    derivation = derived(written, written.folder / f"{name}.stan", data, truths)
    assert list(derivation.outcomes) == ["Y_new" if truths == "posterior" else "Y"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logistic", "shifted"])
def test_the_command_gives_a_verdict(written, name):
    output = written.sbcflow(
        "check", f"{name}.stan", "--data", f"{name}.rds", "-n", 12, "--cores", 1
    )
    assert "pass (computation only)" in output


@pytest.mark.slow
def test_the_guide(written):
    text = (REPO / "docs/guides/brms.md").read_text()
    script, command = re.findall(r"```\w+\n(.*?)```", text, re.DOTALL)
    subprocess.run(["Rscript", written.write("guide.R", script)], cwd=written.folder, check=True)
    written.sbcflow(*command.split()[1:], "--cores", 1, "--strict")
    ranked = set(written.experiment("counts").ranks.quantity)
    assert {"b[1]", "Intercept", "b_Intercept", "sd_1[1]", "r_1_1[2]"} < ranked
