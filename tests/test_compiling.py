"""The layer over Numba: its cache, its errors, and running without it."""

import os
from pathlib import Path

import pytest
from helpers import run_python


@pytest.mark.slow
def test_a_second_process_compiles_nothing():
    script = "import baselines; baselines.evaluate('priced', 'k4', slots=100)"
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    run_python("-c", script)
    printed = run_python("-c", script, env=environment)
    assert "data loaded" in printed
    assert "data saved" not in printed


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again():
    script = (
        "from qswitch_gym.world.streams import uniform\n"
        "import numpy; print(uniform(numpy.uint64(1), 2))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": os.path.abspath("cache")}
    first = run_python("-c", script, env=environment)
    (index,) = Path("cache").rglob("*.nbi")
    index.write_bytes(b"")
    assert run_python("-c", script, env=environment) == first
    assert index.stat().st_size


KERNEL = """
from qswitch_gym.support.compiling import kernel
from layout import Pair

@kernel
def first(pair):
    return pair.a

print(first(Pair(a=1, b=2)), first(Pair(a=1.5, b=2.5)))
"""


@pytest.mark.slow
def test_the_cache_notices_swapped_fields_and_survives_a_full_disk():
    Path("main.py").write_text(KERNEL)
    for fields in ("a b", "b a"):
        Path("layout.py").write_text(
            f"import collections as c; Pair = c.namedtuple('Pair', '{fields}')"
        )
        assert run_python("-B", "main.py") == "1 1.5\n"
    assert not list(Path().rglob("*.[0-9].nbc"))  # numbered in turn, two processes could clash
    full = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (1, 1)); import main"
    if os.name == "posix":
        assert (
            run_python("-B", "-c", full, env=os.environ | {"NUMBA_CACHE_DIR": "new"}) == "1 1.5\n"
        )


@pytest.mark.slow
def test_the_cache_survives_an_upgrade_that_moves_a_class():
    Path("main.py").write_text(KERNEL)
    Path("layout.py").write_text("from old_home import Pair")
    Path("old_home.py").write_text("import collections as c; Pair = c.namedtuple('Pair', 'a b')")
    assert run_python("-B", "main.py") == "1 1.5\n"
    Path("old_home.py").replace("layout.py")
    assert run_python("-B", "main.py") == "1 1.5\n"


@pytest.mark.slow
def test_the_cache_is_of_the_code_that_was_imported():
    header = "from qswitch_gym.support.compiling import kernel\n"
    Path("inner.py").write_text(f"{header}@kernel\ndef answer():\n    return 1\n")
    Path("outer.py").write_text(
        f"{header}from inner import answer\n@kernel\ndef asked():\n    return answer()\n"
    )
    edit = "import pathlib; p = pathlib.Path('inner.py'); p.write_text(p.read_text()[:-2] + '22')"
    assert run_python("-B", "-c", f"import outer; {edit}; print(outer.asked())") == "1\n"
    assert run_python("-B", "-c", "import outer; print(outer.asked())") == "22\n"


FAILING = """
import numpy as np
from qswitch_gym.support.addresses import address_of, call_at
from qswitch_gym.support.compiling import kernel

@kernel
def positive(values, place):
    if place < 0:
        raise ValueError("negative")
    return values[place] > 0

@kernel
def ask(address, values, place):
    return call_at(address, (values, place))

values = np.ones(4)[:2]
for place in (1, -1, 3):
    try:
        print(ask(address_of(positive, values, place), values, place))
    except Exception as error:
        print(type(error).__name__)
"""


@pytest.mark.slow
def test_an_error_surfaces_through_an_address_and_bounds_can_be_checked_with_a_warm_cache():
    Path("failing.py").write_text(FAILING)
    assert run_python("failing.py").split() == ["True", "ValueError", "True"]
    for setting in ("NUMBA_BOUNDSCHECK", "NUMBA_DISABLE_JIT"):
        printed = run_python("failing.py", env=os.environ | {setting: "1"})
        assert printed.split() == ["True", "ValueError", "IndexError"]


RUNS = """
import warnings
import gymnasium as gym
import baselines
from qswitch_gym import load_switch

warnings.simplefilter("error", RuntimeWarning)
for name in {scenarios}:
    switch = load_switch(name)
    for mode, view in {modes}:
        env = gym.make("QuantumSwitch-v0", switch=switch, action_mode=mode, observation=view)
        env.reset(seed=3)
        env.action_space.seed(3)
        for _ in range(60):
            obs, reward, _, _, info = env.step(env.action_space.sample())
        print(obs, reward, info)
    for policy in {policies}:
        found = baselines.evaluate(policy, switch, slots=200, replications=1)
        means = found.throughput.mean, found.median_wait.mean, found.key_rate.mean
        print(found.trace.tolist(), [round(mean, 9) for mean in means])
"""


@pytest.mark.slow
def test_an_episode_and_an_evaluation_give_the_same_values_without_the_compiler():
    script = RUNS.format(
        scenarios=["k4", "aging-star", "purify-hub", "pool-ghz"],
        modes=[("edges", "counts"), ("index", "flat"), ("scores", "graph")],
        policies=["max-weight", "random", "lp1", "lp-priced", "priced:rehearse=false"],
    )
    plain = run_python("-c", script, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert plain == run_python("-c", script)


@pytest.mark.slow
def test_an_episode_and_an_evaluation_stay_within_their_arrays():
    script = RUNS.format(scenarios=["purify-hub"], modes=[("edges", "flat")], policies=["greedy"])
    checked = run_python("-c", script, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"})
    assert checked == run_python("-c", script)


INTRINSIC = """
from numba import types
from numba.extending import intrinsic

def _number():
    return {}

@intrinsic
def answer(typing_context):
    return types.int64(), lambda context, *rest: context.get_constant(types.int64, _number())
"""


@pytest.mark.slow
def test_the_cache_notices_an_edit_in_the_module_of_an_intrinsic():
    Path("main.py").write_text(
        "from qswitch_gym.support.compiling import kernel\nfrom inner import answer\n"
        "@kernel\ndef asked():\n    return answer()\nprint(asked())"
    )
    for number in (1, 22):
        Path("inner.py").write_text(INTRINSIC.format(number))
        assert run_python("-B", "main.py") == f"{number}\n"
