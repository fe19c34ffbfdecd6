import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import DATA, switch_of

import baselines
from baselines import rl
from baselines.learned.agents import read_weights
from baselines.learned.generalist.graphs import stacked_graphs
from baselines.learned.generalist.network import new_network
from baselines.learned.generalist.standing import new_standing
from baselines.learned.shipped import GENERALIST
from qswitch_gym import InputError, load_switch, switch_set

torch = pytest.importorskip("torch")

from baselines.training.generalist.afterstates import look_ahead  # noqa: E402
from baselines.training.generalist.experience import Episodes  # noqa: E402
from baselines.training.generalist.muon import Muon  # noqa: E402
from baselines.training.generalist.network import Networks  # noqa: E402
from baselines.training.generalist.rewards import History, Rewards  # noqa: E402
from baselines.training.generalist.samples import Joined  # noqa: E402
from baselines.training.generalist.settings import Settings  # noqa: E402
from baselines.training.generalist.update import outcomes_of, trials_of  # noqa: E402

pytestmark = pytest.mark.slow  # the kernels of training take a while to compile
TINY = {"from_scratch": True, "width": 16, "layers": 1, "episodes": 4}


def training_of(folder):
    return json.loads(Path(folder, "agent.json").read_text())["training"]


def one_round(switches):
    torch.manual_seed(0)
    networks = Networks(32, 3)
    episodes = Episodes(switches, Settings(episodes=16), np.random.default_rng(0))
    both = (new_network(each.weights()) for each in (networks.agent, networks.critic))
    return networks, episodes.play_round(*both)


def values_in_torch(networks, played):
    joined = Joined(played.graphs)
    outcomes = outcomes_of(played, joined)
    inputs = outcomes.nodes.flatten(1, 2), outcomes.edges.flatten(1, 2)
    return networks.critic(joined.links, *inputs)[0].view_as(outcomes.scales) * outcomes.scales


def test_torch_and_the_kernels_are_one_network():
    networks, played = one_round(switch_set("train")[:32])
    expected = Joined(played.graphs).of_edges(played.steps.played_values / played.units)
    assert values_in_torch(networks, played).detach().numpy() == pytest.approx(expected, abs=1e-5)


def test_in_torch_too_no_trial_outbids_the_agents_own_allotment():
    networks, played = one_round([load_switch("pool-ghz"), load_switch("pool-star")])
    joined = Joined(played.graphs)
    trials = trials_of(played, joined)
    _, nodes, edges = networks.agent(joined.links, trials.nodes, trials.edges)
    levels = networks.agent.bid_levels(joined.links, nodes, edges, trials.service, trials.served)
    moved = (levels[:, :, None] * trials.bid_moves).sum(dim=-1)
    margins = (-trials.bids_lowered).index_add(0, torch.from_numpy(joined.pool_of), moved)
    assert margins.max() < 1e-4
    assert margins.min() < -0.1


def test_the_gradient_is_that_of_finite_differences():
    networks, played = one_round([load_switch("pool-ghz")])

    def loss():
        return values_in_torch(networks, played).mean()

    loss().backward()
    for name in ("node_input.weight", "layer0.weight", "layer1.bias"):
        part = networks.critic.get_parameter(f"parts.{name}")
        step = 0.003 * part.grad / part.grad.norm()
        with torch.no_grad():
            part += step
            above = loss()
            part -= 2 * step
            below = loss()
            part += step
        assert (above - below).item() == pytest.approx(0.006 * part.grad.norm().item(), rel=0.05)


def test_an_undiscounted_return_is_the_fall_in_the_burden():
    settings = Settings(discount=1, trace=1, head_start=2, steepness=1)
    rewards = Rewards([switch_of([(0, 1)])], 1, settings)

    def twice(*values):
        return np.array(values, np.float32)[:, None, None].repeat(2, axis=1)

    # Of 5 requests, one is served and 2 come. Then one is served twice over, and none comes.
    nothing = twice(0, 0, 0, 0)
    served = twice(1, 1, 1, 0)
    history = History(twice(5, 6, 5, 4), twice(2, 0, 0), nothing[1:], served, nothing, nothing)
    # The burden is (2 + q)² / 4, and the afterstates have 4, 5 and 4 requests.
    assert rewards.returns(history)[:, 0, 0] == pytest.approx([0, (49 - 36) / 4, 0])


def test_an_afterstate_is_what_the_env_leaves_if_nothing_else_happens():
    still = switch_of(
        [(0, 1), (1, 2), (2, 3), (0, 2, 3)], entanglement_rate=0, decoherence=0, request_rate=0
    )
    episodes = Episodes([still], Settings(episodes=4, exploration=1e-6), np.random.default_rng(0))
    start = {"entanglement": still.buffer_size.tolist(), "requests": [3, 1, 2, 2]}
    episodes._obs, _ = episodes.envs.reset(options=start)
    network = new_network(Networks(16, 1).agent.weights())
    steps = episodes.play_round(network, network).steps
    can_serve = steps.gains[1:].any(axis=-1)  # otherwise the agent is not asked
    assert steps.served[:-1][can_serve].any()
    np.testing.assert_array_equal(
        steps.after_nodes[:-1][can_serve], steps.node_inputs[1:][can_serve]
    )
    np.testing.assert_array_equal(
        steps.after_edges[:-1][can_serve], steps.edge_inputs[1:][can_serve]
    )


@pytest.mark.parametrize(("held", "attempts"), [(0, 1), (0, 3), (1, 1), (1, 2), (2, 3), (3, 1)])
def test_the_critic_is_shown_the_odds_of_the_envs_next_stock(held, attempts):
    switch = switch_of(
        [(0, 1)], entanglement_rate=0.4, decoherence=0.3, buffer_size=3, attempts=attempts
    )
    envs = gym.make_vec("QuantumSwitch-v0", 900, switch=switch)
    stocks = []
    for seed in range(0, 9_000, 900):
        envs.reset(seed=seed, options={"entanglement": [held, held]})
        stocks.append(envs.step(np.zeros((900, 1)))[0]["entanglement"].copy())
    stocks = np.array(stocks)

    own = new_standing(1, 1).nodes.view(np.recarray)[0]
    own.held = held
    look_ahead(stacked_graphs([switch]).nodes.view(np.recarray)[0, 0], 3, own)
    assert own.some == pytest.approx((stocks > 0).mean(), abs=0.012)
    assert own.several == pytest.approx((stocks > 1).mean(), abs=0.012)
    assert own.stock == pytest.approx(stocks.mean(), rel=0.06)


def test_it_learns_one_switch_from_scratch():
    task = "suite2/fragile-path"
    folder = rl.train(
        task, "generalist", steps=250_000, settings={"from_scratch": True, "episodes": 32}
    )
    own, plain = (
        baselines.evaluate(p, task, slots=5_000).trace.mean() for p in (folder, "max-weight")
    )
    assert own < plain / 2


def test_the_seed_fixes_the_agent_and_a_run_resumes():
    for out, seed in ("a", 1), ("b", 1), ("c", 2):
        rl.train("pool-star", "generalist", steps=1_000, seed=seed, out=out, settings=TINY)
    first, again, other = (Path(out, "learning_curve.csv").read_text() for out in "abc")
    assert first == again != other

    rl.train("pool-star", "generalist", steps=3_000, seed=1, out="a", resume=True)
    assert Path("a/learning_curve.csv").read_text().startswith(first + "2048,")
    assert training_of("a")["settings"]["width"] == 16
    with pytest.raises(InputError, match="has width=16, which cannot change"):
        rl.train("pool-star", "generalist", seed=1, out="a", resume=True, settings={"width": 32})


def test_a_stored_checkpoint_resumes():
    shutil.copytree(DATA / "agents-v4/generalist", "agent")
    rl.train("pool-star", "generalist", steps=21_000, out="agent", resume=True)
    assert Path("agent/learning_curve.csv").read_text().splitlines()[-1].startswith("21248,")


def test_a_training_that_goes_wrong_leaves_the_shipped_agent(qswitch):
    flags = "--algo generalist --steps 30000 --setting learning_rate=0.1 --setting episodes=8"
    assert "step 0," in qswitch("train", "suite2/fragile-path", *flags.split(), "--out", "a").out
    np.testing.assert_equal(*(read_weights(f / "weights.npz") for f in (Path("a"), GENERALIST)))
    assert "--setting learning_rate=0.1" in training_of("a")["command"]


def test_it_trains_at_hardware_rates_with_every_feature_of_the_users():
    slow = switch_of(entanglement_rate=1e-4, decoherence=1e-5, request_rate=2e-5, deadline=50_000)
    slow = slow.replace(burstiness=2, burst_length=1e5, queue_limit=9, holding_cost=[1, 3])
    folder = rl.train(slow, "generalist", steps=20_000, settings=TINY)
    assert training_of(folder)["validation_cost"] > 1e-4  # so requests came, in a longer slot


@pytest.mark.parametrize(
    ("algo", "settings", "message"),
    [
        ("generalist", {"learning_rat": 1}, "did you mean 'learning_rate'"),
        ("generalist", {"discount": 2}, "discount is 2"),
        ("generalist", {"width": 20, "from_scratch": True}, "multiple of 16"),
        ("generalist", {"layers": 2, "from_scratch": True}, "must be odd"),
        ("generalist", {"width": 64}, "give from_scratch too"),
        ("generalist", {"minibatches": 100}, "at most round_steps"),
        ("ppo", {"width": 64}, "only generalist takes settings"),
    ],
)
def test_bad_settings_are_refused(algo, settings, message):
    with pytest.raises(InputError, match=message):
        rl.train("k4", algo, settings=settings)


def test_muon_steps_as_torchs_own_does_but_for_rounding():
    generator = torch.Generator().manual_seed(0)
    ours, theirs = ([torch.zeros(16, 16, requires_grad=True) for _ in range(3)] for _ in range(2))
    muon = Muon(ours)
    muon.param_groups[0]["lr"] = 0.1
    reference = torch.optim.Muon(theirs, lr=0.1, weight_decay=0)
    for _ in range(4):
        for own, other in zip(ours[:2], theirs[:2], strict=True):  # the third gets no gradient
            own.grad = other.grad = torch.randn(16, 16, generator=generator)
        muon.descend()
        reference.step()
    assert (torch.stack(ours) - torch.stack(theirs)).norm() < 0.05 * torch.stack(theirs).norm()
