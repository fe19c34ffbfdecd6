"""Whatever in a file could be a value or a member is read or refused."""

import json
import math
from pathlib import Path

import gymnasium as gym
import networkx as nx
import numpy as np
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


def test_what_may_be_a_joint():
    with pytest.raises(InputError, match="'with' stands between"):
        load("members\na with b\nc with d")
    with pytest.warns(InputWarning, match="'b and c' is read as one"):
        load("members\na + b and c")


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
    with pytest.raises(InputError, match="'via' holds nodes"):
        load(text + "\nc,d,")
    assert load(text, columns={"via": "member"}).edges == (("a", "b", "c"),)


@pytest.mark.parametrize("cell", ["250 Hz", "90%", "inf"])
def test_a_value_with_a_unit_is_named(cell):
    graph = nx.Graph([(0, 1, {"wanted": cell})])
    for name in WRITERS:
        with pytest.warns(InputWarning, match="'wanted' is not used"):
            load_graph(graph, name)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    ("key", "value"), [("max_swaps", 1), ("pick", "oldest"), ("Deadline_ms", 3)]
)
def test_an_attribute_of_the_graph_is_refused(name, key, value):
    graph = nx.Graph([(0, 1)], **{key: value})
    with pytest.raises(InputError, match=f"graph attribute '{key}' is .* give it in the scenario"):
        load_graph(graph, name)
    assert load_graph(graph, name, columns={key: "ignore"}).edges == ((0, 1),)


@pytest.mark.parametrize("name", ["t.gml", "t.json"])
def test_nested_attributes_are_refused(name):
    graph = nx.Graph([(0, 1, {"params": {"swap_success": 0.5}, "graphics": {"width": 2}})])
    with pytest.raises(InputError, match="'params' has swap_success inside it"):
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
    ("title", "key", "name", "wanted"),
    [
        ("Deadline (ms)", None, "deadline", 2_000),
        ("deadline_ms", None, "deadline", 2_000),
        ("Deadline in ms", None, "deadline", 2_000),
        ("Deadline [slots]", None, "deadline", 2),
        ("Burst length (s)", None, "burst_length", 2e6),
        ("Patience (hours)", "deadline_seconds", "deadline", 7.2e9),
        ("Lifetime (minutes)", "deadline", "deadline", 1.2e8),
        ("Calls per week", "request_rate_hz", "request_rate", 2e-6 / 604_800),
        ("Demand (1/week)", None, "request_rate", 2e-6 / 604_800),
        ("Demand (kHz)", "request_rate", "request_rate", 2e-3),
        ("Swap success (%)", None, "swap_success", 0.02),
    ],
)
def test_a_stated_value_is_read_in_its_unit(title, key, name, wanted):
    settings = {"columns": {title: key}} if key else {}
    found = [
        load(f"source,target,{title}\na,b,2", **settings),
        load_graph(nx.Graph([(0, 1, {title: 2})]), "t.graphml", **settings),
        load(f"a b {{'{title}': 2}}", "t.edgelist", **settings),
    ]
    assert [np.ravel(getattr(each, name))[0] for each in found] == pytest.approx([wanted] * 3)


def test_a_row_of_units_is_read_like_a_title():
    switch = load("source,target,demand,deadline\n,,kHz,ms\na,b,2,5")
    assert (*switch.request_rate, *switch.deadline) == pytest.approx((2e-3, 5_000))


@pytest.mark.parametrize(
    ("title", "key"),
    [
        ("Deadline (fortnights)", None),
        ("Deadline (Hz)", None),
        ("Demand (kbit/s)", None),
        ("Demand (MHZ)", None),
        ("Calls per month", "request_rate_hz"),
        ("Calls (thousands)", "request_rate"),
        ("Limit (ms)", "queue_limit"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(title, key):
    with pytest.raises(InputError, match="is not a unit that we can convert"):
        load(f"source,target,{title}\na,b,2", **({"columns": {title: key}} if key else {}))


@pytest.mark.parametrize("title", ["deadlin", "Queue limt", "attempts", "Length (km)"])
def test_a_column_that_is_nearly_ours_or_a_nodes_is_refused(title):
    with pytest.raises(InputError, match="ignore"):
        load(f"source,target,{title}\na,b,2")


@pytest.mark.parametrize("text", ["source,target\n#1,b\nb,c", "#x b 0.1\nb c 0.2"])
def test_a_row_that_may_be_a_comment_is_refused(text):
    with pytest.raises(InputError, match="may be a comment or a node's name"):
        load(text)


def test_a_row_that_was_put_aside_is_a_comment():
    assert load("source,target\n#a,b\n# x,b\na,c\nb,c").edges == (("a", "c"), ("b", "c"))


@pytest.mark.parametrize("corner", [0.3, 0.31])
def test_a_pairs_value_in_a_matrix_does_not_depend_on_the_others(corner):
    matrix = f",a,b,c\na,0,0.1,0.2\nb,0.1,0,0.3\nc,0.2,{corner},0"
    columns = {"value": "request_rate"}
    assert load(matrix, repeated="sum", columns=columns).request_rate[0] == pytest.approx(0.2)
    assert load(matrix, repeated="first", columns=columns).request_rate[0] == pytest.approx(0.1)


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
