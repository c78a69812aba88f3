"""The library as a guest in someone else's process: threads, forks, pickles, signals, imports and caches."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mpmath
import numpy as np
import pytest

import lstinv
from lstinv import arrivals, laws, models

HANG = 300  # seconds; far more than compiling every kernel takes
PACKAGE = Path(lstinv.__file__).parent
TIMES = [0.7, 1.0, 2.5, 6.0]

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")

# A way to build each model, and a question for it.
QUESTIONS = {
    "mm1ps": (lambda: models.MM1PS(0.6, 1), lambda model: model.sojourn(size=1)),
    "capacity": (lambda: models.MM1PS(1.5, 1, capacity=8, cores=2), lambda model: model.sojourn()),
    "fluid": (lambda: models.MarkovFluid([[-1, 1], [2, -2]], [2, 0.3], [1, 0]), lambda model: model.travel_time(1)),
    "mg1ps": (lambda: models.MG1PS(0.5, laws.Erlang(2, mean=1)), lambda model: model.sojourn(size=1)),
    "feedback": (lambda: models.MM1Feedback(0.3, 1, 0.4), lambda model: model.sojourn()),
    "smp-ps": (
        lambda: models.SMPM1PS(arrivals.MMPP([0.2, 0.8], [[-1, 1], [1, -1]]), 1),
        lambda model: model.sojourn(),
    ),
    "smp-rs": (lambda: models.SMPM1RS(arrivals.Renewal(laws.Deterministic(2)), 1), lambda model: model.waiting()),
    "varying": (
        lambda: models.MtMt1PS(arrivals.Schedule([0, 1], [1.2, 0.3]), 1),
        lambda model: model.sojourn(0.5, at=0.5),
    ),
    "mg1": (lambda: models.MG1(0.5, laws.Lognormal(mean=1, cv=1)), lambda model: model.waiting()),
}
every_model = pytest.mark.parametrize(("build", "ask"), QUESTIONS.values(), ids=QUESTIONS)


def python(code, **options):
    """Runs the code in a new interpreter, which must succeed."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=HANG, **options)
    assert done.returncode == 0, done.stderr
    return done


def together(work, items):
    """Calls that start at the same moment, on threads that change over as often as they can."""
    gate, interval = threading.Barrier(len(items)), sys.getswitchinterval()

    def call(item):
        gate.wait(HANG)
        return work(item)

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(len(items)) as pool:
            return list(pool.map(call, items, timeout=HANG))
    finally:
        sys.setswitchinterval(interval)


@every_model
def test_threads_may_share_a_fresh_distribution(build, ask):
    alone, shared = ask(build()).sf(TIMES), ask(build())
    np.testing.assert_allclose(together(shared.sf, TIMES), alone, rtol=2e-6)


def test_threads_may_work_at_different_precisions():
    digits, before = [15, 60, 25, 45], mpmath.mp.dps
    results = together(lambda n: lstinv.invert(lambda s: mpmath.exp(-mpmath.sqrt(s)) / s, 1, digits=n).value, digits)
    assert mpmath.mp.dps == before
    with mpmath.workdps(80):
        for n, value in zip(digits, results, strict=True):
            assert abs(value / mpmath.erfc(0.5) - 1) < mpmath.mpf(10) ** -n


@every_model
def test_models_pickle_before_and_after_use(build, ask):
    model = build()
    fresh = pickle.dumps(model)
    expected = ask(model).sf(TIMES)
    for copy in map(pickle.loads, (fresh, pickle.dumps(model))):
        np.testing.assert_allclose(ask(copy).sf(TIMES), expected, rtol=2e-6)


@pytest.mark.parametrize(
    "law",
    [
        laws.Exponential(mean=1),
        laws.Erlang(3, mean=1),
        laws.HyperExponential([0.5, 0.5], [0.5, 1.5]),
        laws.Coxian([0.5, 1], [0.5]),
        laws.StageMixture([0.5, 0.5], [[1], [0.5, 0.5]]),
        laws.PhaseType([1, 0], [[-2, 1], [0, -1]]),
        laws.Deterministic(1),
        laws.Uniform(0.5, 1.5),
        laws.Gamma(0.7, mean=1),
        laws.Lognormal(mean=1, cv=1),
        laws.Weibull(1.5, mean=1),
        laws.Pareto(3, minimum=0.5),
        laws.Empirical([0.5, 1, 1.5]),
        laws.Exponential(mean=0.5) + laws.Uniform(0, 1),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_law_that_a_model_has_used_pickles(law):
    model = models.MG1(0.4, law)
    expected = model.waiting().using(rtol=1e-5).sf(2.2)
    assert pickle.loads(pickle.dumps(model)).waiting().using(rtol=1e-5).sf(2.2) == pytest.approx(expected, rel=2e-5)


@posix_only
def test_workers_forked_after_parallel_work_give_the_same_answers():
    python("""
        import multiprocessing
        import numpy as np
        from lstinv import laws, models

        def tails(load):
            t = np.linspace(1.1, 30, 300)
            limited = models.MM1PS(load, 1, capacity=30).sojourn(size=1)
            stages = models.MG1PS(load, laws.Erlang(2, mean=1)).sojourn(size=1)
            return limited.sf(t), stages.sf(t)

        expected = [tails(0.5), tails(0.8)]
        with multiprocessing.get_context("fork").Pool(2) as pool:
            np.testing.assert_allclose(pool.map_async(tails, [0.5, 0.8]).get(200), expected, rtol=2e-8)
    """)


@posix_only
@pytest.mark.parametrize(
    ("setup", "work"),
    [
        ("time = models.MM1PS(0.9, 1, capacity=300).sojourn(size=5).using('euler')", "time.sf(np.linspace(6, 90, n))"),
        ("queue = models.MM1PS(0.9, 1)", "simulation.simulate(queue, jobs=1000 * n)"),
    ],
    ids=["inversion", "simulation"],
)
def test_ctrl_c_is_heard_during_long_work(setup, work):
    code = f"""
        import signal, warnings
        import numpy as np
        from lstinv import models, simulation

        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
        warnings.simplefilter("ignore")
        {setup}
        n = 2
        {work}
        n = 50_000
        try:
            print("working", flush=True)
            while True:
                {work}
        except KeyboardInterrupt:
            n = 2
            {work}
            print("heard, and still of use")
    """
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(code)], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "working\n"
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "heard, and still of use\n"
        finally:
            child.kill()


def test_no_global_state_changes():
    python("""
        import decimal, gc, logging, os, random, signal, sys, threading, warnings
        import mpmath, numba, numpy as np, scipy.integrate, scipy.interpolate, scipy.signal, scipy.special, scipy.stats

        def state():
            return {
                "numpy": (np.geterr(), np.get_printoptions(), np.random.get_state()[1].tolist()),
                "scipy": scipy.special.geterr(),
                "precision": (mpmath.mp.prec, decimal.getcontext().prec),
                "random": random.getstate(),
                "warnings": list(warnings.filters),
                "logging": (list(logging.root.handlers), logging.root.level),
                "environment": dict(os.environ),
                "process": (os.getcwd(), gc.get_threshold(), sys.getrecursionlimit(), threading.active_count()),
                "signal": signal.getsignal(signal.SIGINT),
            }

        numba.njit(lambda: 0)()  # what Numba's own start changes is not ours
        before = state()
        import lstinv
        from lstinv import laws, models, simulation, sla

        queue = models.MM1PS(0.5, 1, capacity=9)
        queue.sojourn(size=1).rvs(5)
        sla.Objective(9, 0.9).check(queue)
        simulation.simulate(queue, jobs=2000)
        models.MG1(0.5, scipy.stats.lognorm(0.5)).waiting().ppf(0.9)
        lstinv.from_lst(lambda s: 1 / (1 + s)).moment(4)
        lstinv.invert(lambda s: 1 / (s + 1), 1, digits=40)
        lstinv.invert(lambda s: 1 / (s + 1), 1, method="stehfest")
        try:
            lstinv.invert(lambda s: {}[s], 1, digits=40)
        except (KeyError, ValueError):
            pass
        changed = [key for key, value in state().items() if value != before[key]]
        assert not changed, changed
    """)


def test_importing_loads_nothing_heavy():
    loaded = python("import sys, lstinv; print(*sys.modules)").stdout.split()
    assert "lstinv" in loaded
    assert not {"numba", "scipy.stats", "matplotlib", "pandas"} & set(loaded)


def test_the_models_folder_refuses_its_bare_name():
    done = subprocess.run([sys.executable, "-c", "import models"], cwd=PACKAGE, capture_output=True, text=True)
    if not (PACKAGE / "models").exists():  # a clone with no symbolic links
        pytest.skip("models/ is mapped, not linked")
    assert "ImportError: import this package as lstinv.models" in done.stderr


SMALL_JOB = """
    import lstinv
    from lstinv import laws
    print(lstinv.__file__)
    print(round(laws.Coxian([1, 1], [1]).using(method="series").sf(1.0), 7))
"""
ANSWER = "0.7357589"  # 2 / e


def test_only_the_first_run_says_that_it_is_compiling(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (python(SMALL_JOB, env=environment) for _ in range(2))
    assert first.stderr.count("compiling") == 1
    assert second.stderr == ""
    assert first.stdout.splitlines()[1:] == second.stdout.splitlines()[1:] == [ANSWER]


@posix_only
def test_an_install_with_no_writable_cache_folder_runs(tmp_path):
    # A file where each cache folder would go stops root too, which permissions would not.
    shutil.copytree(PACKAGE, tmp_path / "lstinv", ignore=shutil.ignore_patterns("__pycache__"))
    for marker in list(tmp_path.rglob("__init__.py")):
        (marker.parent / "__pycache__").touch()
    home = tmp_path / "home"
    home.touch()
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(home))
    done = python(SMALL_JOB, env=environment, cwd=tmp_path)
    assert done.stdout.splitlines() == [str(tmp_path.resolve() / "lstinv" / "__init__.py"), ANSWER]
    assert "compiling" in done.stderr
    assert not list(tmp_path.rglob("*.nbi"))
