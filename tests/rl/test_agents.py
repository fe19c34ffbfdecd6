"""Stored and shipped agents. Nothing here needs torch."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, ROOT, SMALL, WIDER, switch_of

import baselines
from baselines import evaluate, rl
from baselines.learned.retired.residual import ResidualAgent
from baselines.learned.shipped import FOLDER
from qswitch_gym import InputError, load_switch


def test_features():
    found = rl.features(switch_of(), {"entanglement": [0, 1, 2], "requests": [0, 3]})
    assert found == pytest.approx([0, 0.5, 1, 0, 1, 1, 0, np.log(4) / 2, 0, 0.75, 0, 1])


def test_an_agent_refuses_a_switch_of_another_shape():
    with pytest.raises(InputError, match=r"trained on 'k4', with 4 nodes.*'triangle' has 3"):
        rl.load_agent(FOLDER / "k4-ppo", "triangle")
    with pytest.raises(InputError, match="trained on 'fragile-star'"):
        rl.load_agent(FOLDER / "fragile-star-ppo", switch_of([(0, 1), (1, 2), (2, 3)]))
    with pytest.raises(InputError, match="qswitch train"):
        baselines.make_policy("ppo", load_switch("k4").replace(decoherence=0.5))


def test_damaged_agents_are_explained():
    folder = Path(shutil.copytree(FOLDER / "k4-ppo", "agent"))
    weights = dict(np.load(folder / "weights.npz"))
    for changes, message in [
        ({"second.bias": np.zeros(3)}, "'second.bias' as finite numbers of shape"),
        ({"first.bias": np.full(64, np.nan)}, "'first.bias' as finite"),
        ({"first.bias": np.array([print], object)}, "cannot be read"),
    ]:
        np.savez(folder / "weights.npz", **weights | changes)
        with pytest.raises(InputError, match=message):
            rl.load_agent(folder, "k4")
    (folder / "agent.json").write_text('{"format": "qswitch-agent", "version": 6}')
    with pytest.raises(InputError, match="upgrade"):
        rl.load_agent(folder, "k4")


def test_shipped_agents_are_small_and_say_what_made_them():
    assert sum(path.stat().st_size for path in ROOT.glob("baselines/*/shipped/*/*.npz")) < 5e6
    descriptions = [
        json.loads(path.read_text()) for path in ROOT.glob("baselines/*/shipped/*/agent.json")
    ]
    assert len(descriptions) >= 13
    for training in (each["training"] for each in descriptions):
        assert f"--steps {training['steps']} --seed {training['seed']}" in training["command"]


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_shipped_agents_are_worth_comparing_against(name):
    runs = {"slots": 40_000, "replications": 4}
    rival = evaluate("priced" if "fragile" in name else "max-weight", name, **runs)
    for algo, allowed in (("ppo", 1.15), ("dqn", 1.25)):
        assert evaluate(algo, name, **runs).backlog.mean < allowed * rival.backlog.mean


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
@pytest.mark.parametrize("name", [*SMALL, *WIDER, "ghz-path"])
def test_shipped_agents_stay_stable_at_long_queues(name, algo):
    limit = baselines.stability_limit(algo, name, slots=100_000, replications=4).mean
    assert limit > 0.96 * baselines.mdp.capacity(name).scale


@pytest.mark.slow
def test_without_its_last_layer_graph_es_is_priced():
    weights = dict(np.load(DATA / "released-0.5.0/graph-es/weights.npz"))
    weights |= {name: 0 * weights[name] for name in ("out.weight", "out.bias")}
    for name in ("ghz-five", "aging-star", "one-swap"):
        plain = evaluate("priced", name, slots=3000).backlog
        assert evaluate(
            ResidualAgent(load_switch(name), weights), name, slots=3000
        ).backlog.mean == pytest.approx(plain.mean, rel=0.01)


def test_the_graph_agent_does_not_depend_on_the_order_of_nodes_and_edges():
    switch, rng = load_switch("fragile-24"), np.random.default_rng(0)
    fields = ("entanglement_rate", "decoherence", "buffer_size", "request_rate", "nodes")
    mirror = switch.replace(
        edges=[edge[::-1] for edge in switch.edges[::-1]],
        **{field: getattr(switch, field)[::-1] for field in fields},
    )
    agents = [rl.load_agent(DATA / "agents-v1/graph-ppo", each) for each in (switch, mirror)]
    for _ in range(30):
        obs = {
            "entanglement": rng.integers(switch.buffer_size + 1),
            "requests": rng.permutation(30),
        }
        mirrored = agents[1].act({key: value[::-1] for key, value in obs.items()})
        assert agents[0].act(obs).tolist() == mirrored[::-1].tolist()


def test_a_network_of_zeros_serves_nothing_however_long_the_queues():
    folder = Path(shutil.copytree(FOLDER / "k4-ppo", "agent"))
    with np.load(folder / "weights.npz") as weights:
        np.savez(folder / "weights.npz", **{name: 0 * weights[name] for name in weights})
    found = evaluate(folder, "k4", slots=2_000)
    assert (found.stable, found.throughput.mean) == (False, 0)
