"""A feature is declared once, and refused by every part that has not been extended to it."""

import numpy as np
import pytest
from helpers import DATA, ROOT, switch_of

import baselines
from baselines import lp, mdp
from baselines.core.features import SUPPORT
from baselines.core.policies import POLICIES
from baselines.training.learner import LEARNERS
from benchmarks.pages.manual_tables import TABLES
from qswitch_gym import InputError, load_switch
from qswitch_gym.support import checks
from qswitch_gym.switch.description import features_of
from qswitch_gym.switch.parameters import EDGE, NODE, PARAMETERS, SWITCH, Parameter

SOLVERS = {
    "lp.solve": lambda switch: lp.solve(switch, 1),
    "lp.decompose": lambda switch: lp.decompose(switch, 0.1),
    "lp.export": lambda switch: lp.export(switch, 1, "model.lp"),
    "lp.capacity_bound": lp.capacity_bound,
    "lp.pair_bound": lp.pair_bound,
    "lp.guarantee": lp.guarantee,
    "lp.guarantee of lp-priced": lambda switch: lp.guarantee(switch, "lp-priced"),
    "lp.delay_guarantee": lp.delay_guarantee,
    "lp.smallest_buffer": lambda switch: lp.smallest_buffer(switch, 0.1),
    "mdp.solve": lambda switch: mdp.solve(switch, 1),
    "mdp.occupancy_gain": lambda switch: mdp.occupancy_gain(switch, 1),
    "mdp.capacity": mdp.capacity,
    "mdp.minimum_backlog": mdp.minimum_backlog,
    "mdp.minimum_loss": mdp.minimum_loss,
    "analyze": baselines.analyze,
    "load_agent": lambda s: baselines.rl.load_agent(DATA / "released-0.5.0/graph-es", s),
}


@pytest.fixture(params=[NODE, EDGE, SWITCH])
def haunted(request, monkeypatch):
    row = Parameter("ghosts", request.param, checks.integer, default=0, is_feature=True)
    monkeypatch.setitem(PARAMETERS, row.name, row)
    return switch_of().replace(ghosts=2)


def test_a_new_row_reaches_the_switch_and_its_document(haunted):
    assert features_of(haunted) == {"ghosts"}
    assert haunted != haunted.replace(ghosts=0)
    assert np.all(haunted.coarsened(2).scaled(2).ghosts == 2)
    document = haunted.to_dict()
    assert (document | document["defaults"])["ghosts"] == 2
    with pytest.raises(InputError, match="ghosts is -1"):
        haunted.replace(ghosts=-1)


def test_every_solver_refuses_it(haunted):
    public = {f"{m.__name__.split('.')[1]}.{name}" for m in (lp, mdp) for name in m.__all__}
    without_a_switch = {"lp.availability", "lp.stationary_distribution"}
    assert {n for n in public if n.split(".")[1].islower()} - without_a_switch <= SOLVERS.keys()
    for solve in SOLVERS.values():
        with pytest.raises(InputError, match="has ghosts"):
            solve(haunted)


def test_every_policy_and_learner_refuses_it(haunted):
    for name in baselines.policy_names():
        with pytest.raises(InputError, match=f"has ghosts.*policy {name}"):
            baselines.make_policy(name, haunted)
    with pytest.raises(InputError, match=r"has ghosts.*the evaluator"):
        baselines.evaluate(lambda obs: 0 * obs["requests"], haunted)
    pytest.importorskip("sb3_contrib")
    for algo in LEARNERS:
        with pytest.raises(InputError, match=r"has ghosts.*training"):
            baselines.rl.train(haunted, algo)


def test_at_its_default_it_is_no_feature(haunted):
    assert lp.solve(haunted.replace(ghosts=0), 1).value == pytest.approx(0.5)


def test_only_real_features_are_declared():
    real = {row.name for row in PARAMETERS.values() if row.is_feature} | {"groups"}
    supports = [*SUPPORT.values(), *(row.support for row in POLICIES.values())]
    assert set().union(*(each.features for each in supports)) == real
    assert features_of(load_switch("k4")) == set()


def test_the_manuals_tables_are_those_of_the_code():
    for (page, mark), text_of in TABLES.items():
        assert f"<!-- {mark} -->\n\n{text_of()}" in (ROOT / "docs" / page).read_text("utf-8")
