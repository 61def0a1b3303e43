"""Users' code runs as it would under plain Python, and leaves nothing behind."""

import importlib.util
import os
import signal

import psutil
import pytest
from project import QUICK, wait_for

pytestmark = pytest.mark.slow

POOLS = """
    import concurrent.futures, multiprocessing, os, subprocess, sys, threading, time
    import numpy as np

    def chain(data, draws, seed):
        return exact(data, draws, np.random.default_rng(seed))

    def plain(data, draws, rng):
        return chain(data, draws, rng.integers(2**31))

    def pool(data, draws, rng, method):
        context = multiprocessing.get_context(method)
        with concurrent.futures.ProcessPoolExecutor(1, context) as workers:
            return workers.submit(chain, data, draws, rng.integers(2**31)).result()

    def threads(data, draws, rng):
        threading.Thread(target=time.sleep, args=(900,)).start()
        with concurrent.futures.ThreadPoolExecutor(1) as workers:
            return workers.submit(plain, dict(data), draws, rng).result()

    def forks(data, draws, rng):
        for ending, status in ((lambda: sys.exit(3), 3), (lambda: 1 / 0, 1)):
            if (child := os.fork()) == 0:
                ending()
            assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == status
        if os.fork() == 0:
            return None
        return plain(data, draws, rng)

    def daemon(data, draws, rng):
        subprocess.run("sleep 876543 &", shell=True, start_new_session=True)
        subprocess.Popen(["sleep", "876543"], env={}, start_new_session=True)
        return plain(data, draws, rng)

    class Unspeakable(BaseException):
        def __str__(self):
            raise TypeError

    def raises(data, draws, rng):
        if data["y"] > 1:
            raise ValueError("cannot read " + os.fsdecode(b"caf\\xe9.csv"))
        if data["y"] < -1:
            raise Unspeakable
        return plain(data, draws, rng)
"""
ELSEWHERE = {
    "one/prior.py": "SHIFT = 0",
    "one/statistics.py": "SCALE = 1",
    "one/my.fit.py": """
        import multiprocessing, statistics, numpy as np
        def chain(y, draws, seed):
            import prior
            rng = np.random.default_rng(seed)
            return rng.normal(y / 2 + prior.SHIFT, statistics.SCALE * 0.5**0.5, draws)
        def fit(data, draws, rng):
            with multiprocessing.Pool(1) as pool:
                return {"mu": pool.apply(chain, (data["y"], draws, rng.integers(2**31)))}
    """,
    "two/prior.py": "SHIFT = 7",
    "two/d.py": """
        import prior
        def shifted(params, data): return params["mu"] + prior.SHIFT
        def keep(data): return prior.SHIFT == 7
    """,
    "package/__init__.py": "from .inner.fit import fit",
    "moves/inner/half": "0.5",
    "moves/f.py": """
        import os, numpy as np
        os.chdir("inner")
        def fit(data, draws, rng):
            rng = np.random.default_rng(rng.integers(2**31))
            return {"mu": rng.normal(data["y"] / 2, float(open("half").read()) ** 0.5, draws)}
    """,
    "package/half.py": "HALF = 0.5",
    "package/inner/__init__.py": "",
    "package/inner/fit.py": """
        import numpy as np
        from ..half import HALF
        def fit(data, draws, rng):
            rng = np.random.default_rng(rng.integers(2**31))
            return {"mu": rng.normal(data["y"] / 2, HALF**0.5, draws)}
    """,
}
ALIKE = {
    **{m: {"algorithm": "s.py:pool", "options": {"method": m}} for m in ("fork", "spawn")},
    **{name: {"algorithm": f"s.py:{name}"} for name in ("threads", "forks", "daemon")},
    "moves": {"algorithm": "moves/f.py:fit"},
    "package": {"algorithm": "package/inner/fit.py:fit"},
    "folders": {
        "algorithm": "one/my.fit.py:fit",
        "derived": {"d": "two/d.py:shifted"},
        "filter": "two/d.py:keep",
    },
}


def sleepers(seconds):
    return [p for p in psutil.process_iter(["cmdline"]) if p.info["cmdline"] == ["sleep", seconds]]


@pytest.fixture(scope="module")
def finished(shared_project):
    shared_project.sampler("s.py", POOLS)
    for name, text in ELSEWHERE.items():
        shared_project.write(name, text)
    others = {"plain": {"algorithm": "s.py:plain"}}
    others["raises"] = {"algorithm": "s.py:raises", "replications": 30}
    experiments = {name: QUICK | own for name, own in (ALIKE | others).items()}
    shared_project.configure(experiments, replications=4, timeout=60)
    shared_project.run(cores=2)
    return shared_project


@pytest.mark.parametrize("name", ALIKE)
def test_it_gives_the_draws_of_a_plain_call(finished, name):
    plain, ranks = (finished.experiment(each).ranks for each in ("plain", name))
    assert ranks[ranks.quantity == "mu"]["mean"].tolist() == plain["mean"].tolist()


def test_each_function_sees_its_own_folders_modules(finished):
    truth = (
        finished.experiment("folders").ranks.pivot(index="replication", columns="quantity").truth
    )
    assert (truth.d - truth.mu).tolist() == pytest.approx([7] * 4)
    mean = finished.experiment("plain").ranks["mean"][1]
    assert f"{mean:12.5g}" in finished.sbcflow("replay", "results/folders", 1)


def test_any_exception_is_recorded_in_words_that_can_be_stored(finished):
    messages = " ".join(finished.experiment("raises").fits.message)
    assert "cannot read caf\\udce9.csv" in messages
    assert "Unspeakable" in messages


def test_nothing_outlives_its_job(finished):
    assert not sleepers("876543")


def test_nothing_outlives_a_run_that_is_killed(project):
    sampler = """
        import os, subprocess
        def fit(data, draws, rng):
            subprocess.Popen(["sleep", "765432"], start_new_session=True)
            subprocess.Popen(["sleep", "765432"], env={"PATH": os.environ["PATH"]})
            print(os.getpid(), os.environ["TMPDIR"], file=open("who", "w"))
            sum(range(10**15))  # Holds the interpreter's lock, so no thread could end it.
    """
    project.sampler("s.py", sampler)
    project.configure({"m": QUICK}, replications=4)
    process = project.start("sbcflow", "run", "my.json")
    wait_for(lambda: (project.folder / "who").exists() and (project.folder / "who").read_text())
    worker, scratch = (project.folder / "who").read_text().split()
    worker = psutil.Process(int(worker))
    os.kill(process.pid, signal.SIGKILL)
    process.communicate(timeout=120)
    wait_for(lambda: not sleepers("765432") and not os.path.exists(scratch))  # noqa: PTH110
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def test_jax_may_be_used_while_the_file_loads(need, project):
    need("numpyro", None if importlib.util.find_spec("jax") else "JAX is not installed")
    sampler = """
        import jax
        HALF = jax.jit(lambda: jax.numpy.float32(0.5))()
        def fit(data, draws, rng):
            noise = jax.random.normal(jax.random.key(rng.integers(2**31)), (draws,))
            return {"mu": HALF * data["y"] + HALF**0.5 * noise}
    """
    project.sampler("s.py", sampler)
    project.write("sim.py", (project.folder / "s.py").read_text().partition("import jax")[0])
    project.configure({"m": QUICK | {"simulator": "sim.py:simulate"}}, replications=50)
    assert "50 of 50" in project.run("--strict")
