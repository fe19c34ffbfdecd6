"""Whatever in a file could be a value or a member is used, or named in a warning."""

import json
import math
from pathlib import Path

import gymnasium as gym
import networkx as nx
import pytest

from qswitch_gym import InputError, InputWarning, TooLargeError, load_switch

pytestmark = pytest.mark.filterwarnings("error::qswitch_gym.InputWarning")

DEFAULTS = {"entanglement_rate": 0.5, "decoherence": 0.1, "buffer_size": 2, "request_rate": 0.01}
WRITERS = {
    "t.graphml": nx.write_graphml,
    "t.gml": nx.write_gml,
    "t.json": lambda graph, name: Path(name).write_text(json.dumps(nx.node_link_data(graph))),
}


def load(text, name="t.csv", **settings):
    if text is not None:
        Path(name).write_text(text, "utf-8")
    edges = {"file": name, **settings}
    return load_switch({"slot_seconds": 1e-6, "defaults": DEFAULTS, "edges": edges})


def load_graph(graph, name, **settings):
    WRITERS[name](graph, name)
    return load(None, name, **settings)


@pytest.mark.parametrize("joint", ["-", "&", "and", "AND", "<->", "->", "/", "\u2013", "\u2194"])
def test_a_joint_between_names_is_no_node(joint):
    switch = load(f"members\nold harbour {joint} library\nmill {joint} school {joint} inn")
    assert switch.edges == (("old harbour", "library"), ("mill", "school", "inn"))


@pytest.mark.parametrize(
    ("rows", "named"),
    [("a with b\nc with d", "'with' stands between"), ("a + b and c", "'b and c' is read as one")],
)
def test_what_may_be_a_joint_is_named(rows, named):
    with pytest.warns(InputWarning, match=named):
        load(f"members\n{rows}")


@pytest.mark.parametrize(
    "form",
    ["{{{}, {}}}", "frozenset({{{}, {}}})", "(np.int64({}), np.int64({}))", "[{} {}]", "({}, {})"],
)
def test_collections_as_python_prints_them(form):
    pairs = ((0, 1), (1, 2), (0, 2))
    assert load("members\n" + "\n".join(f'"{form.format(*p)}"' for p in pairs)).edges == pairs


def test_a_piece_of_a_list_is_named():
    with pytest.warns(InputWarning, match="a piece of a list"):
        load("source,target\n(a,b)")


def test_further_members_have_columns_of_their_own():
    assert load("node1,node2,node3\na,b,\nb,c,d").edges == (("a", "b"), ("b", "c", "d"))
    text = "source,target,via\na,b,c"
    with pytest.warns(InputWarning, match="column 'via' is not used"):
        load(text)
    assert load(text, columns={"via": "member"}).edges == (("a", "b", "c"),)


@pytest.mark.parametrize("cell", ["250 Hz", "90%", "inf"])
def test_a_value_with_a_unit_is_named(cell):
    graph = nx.Graph([(0, 1, {"wanted": cell})])
    for name in WRITERS:
        with pytest.warns(InputWarning, match="'wanted' is not used"):
            load_graph(graph, name)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(("key", "value"), [("max_swaps", 1), ("pick", "oldest"), ("pool", 3)])
def test_an_attribute_of_the_graph_is_named(name, key, value):
    graph = nx.Graph([(0, 1)], **{key: value})
    with pytest.warns(InputWarning, match=f"graph attribute '{key}' is not used"):
        load_graph(graph, name)
    assert load_graph(graph, name, columns={key: "ignore"}).edges == ((0, 1),)


@pytest.mark.parametrize("name", ["t.gml", "t.json"])
def test_nested_attributes_are_named(name):
    graph = nx.Graph([(0, 1, {"params": {"swap_success": 0.5}, "graphics": {"width": 2}})])
    with pytest.warns(InputWarning, match="attribute 'params' is not used"):
        load_graph(graph, name)


@pytest.mark.parametrize(
    ("title", "hertz"),
    [
        ("Demand (kHz)", 2e3),
        ("demand_khz", 2e3),
        ("Demand [mHz]", 2e-3),
        ("Demand (pairs/min)", 2 / 60),
        ("requests per hour", 2 / 3600),
        ("Demand (peak)", 2),
    ],
)
def test_the_unit_in_a_title_is_converted(title, hertz):
    switch = load(f"source,target,{title}\na,b,2", columns={title: "request_rate_hz"})
    assert switch.request_rate == pytest.approx([hertz * 1e-6])


def test_the_unit_of_an_attribute_is_converted():
    graph = nx.Graph([(0, 1, {"success (%)": 90})])
    nx.set_node_attributes(graph, 2, "life_ms")
    columns = {"success (%)": "swap_success", "life_ms": "coherence_time_seconds"}
    switch = load_graph(graph, "t.graphml", columns=columns)
    assert switch.swap_success == pytest.approx(0.9)
    assert switch.decoherence == pytest.approx([-math.expm1(-1e-6 / 2e-3)] * 2)


@pytest.mark.parametrize(
    ("title", "key"), [("Demand (kHz)", "request_rate"), ("Demand (1/week)", "request_rate_hz")]
)
def test_a_unit_that_cannot_be_converted_is_named(title, key):
    with pytest.warns(InputWarning, match="is not converted"):
        load(f"source,target,{title}\na,b,0.2", columns={title: key})


@pytest.mark.parametrize("name", WRITERS)
def test_infinity_as_networkx_writes_it(name):
    graph = nx.path_graph(2)
    graph.nodes[0]["coherence_time_seconds"] = math.inf
    assert load_graph(graph, name).decoherence.tolist() == [0, 0.1]


def test_aliases_that_multiply_are_refused():
    levels = [f"&l{n + 1} [{','.join([f'*l{n}'] * 10)}]" for n in range(9)]
    Path("s.yaml").write_text(f"description: [&l0 [],{','.join(levels)}]")
    with pytest.raises(TooLargeError, match="bytes that aliases repeat"):
        load_switch("s.yaml")


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{{} = 1}}"])
@pytest.mark.parametrize("part", ["a", ' "a" '])
def test_a_key_of_many_parts_is_refused(form, part):
    Path("s.toml").write_text(form.format(".".join([part] * 15_000)))
    with pytest.raises(InputError, match="nested too deeply"):
        load_switch("s.toml")


def test_a_matrix_past_the_limit_is_refused_before_its_end():
    names = [f"n{place}" for place in range(800)]
    rows = [",".join(["", *names]), *(name + ",0.1" * 800 for name in names), '"not closed']
    with pytest.raises(TooLargeError, match="edges in a matrix"):
        load("\n".join(rows))


@pytest.mark.parametrize(("written", "gained"), [("inf", 2), (math.inf, 2), ("none", 1), (None, 1)])
def test_endless_attempts_use_every_free_memory(written, gained):
    defaults = DEFAULTS | {"entanglement_rate": 1, "attempts": written}
    env = gym.make("QuantumSwitch-v0", switch={"defaults": defaults, "edges": [[0, 1]]})
    env.reset(seed=0)
    assert env.step([0])[0]["entanglement"].tolist() == [gained] * 2
