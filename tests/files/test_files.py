import json
import math
import tomllib
from pathlib import Path

import networkx as nx
import pytest
from helpers import DATA, ROOT, switch_of

from qswitch_gym import InputError, Switch, TooLargeError, load_switch, scenario_names
from qswitch_gym.support import limits

CAMPUS = Switch(
    [
        ("physics", "datacentre"),
        ("hospital", "datacentre"),
        ("physics", "observatory"),
        ("physics", "hospital"),
        ("library", "datacentre"),
    ],
    entanglement_rate=[0.3, 0.5, 0.3, 0.3, 0.3],
    decoherence=[0.015, 0.015, 0.015, 0.6, 0.015],
    buffer_size=[4, 4, 4, 1, 4],
    request_rate=[0.1, 0.08, 0.09, 0.02, 0.12],
)
DEFAULTS = (
    "defaults: {entanglement_rate: 0.5, decoherence: 0.1, buffer_size: 2, request_rate: 0.1}\n"
)
TOML, DEMAND = (DATA / "campus.toml").read_text(), (DATA / "demand.csv").read_text()


def load(text, name="s.yaml", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return load_switch(name)


def load_demand(text, encoding="utf-8", extra=""):
    Path("demand.csv").write_bytes(text.encode(encoding))
    return load((DATA / "campus.yaml").read_text() + extra)


@pytest.mark.parametrize(
    "path", [DATA / "campus.toml", DATA / "campus.yaml", ROOT / "examples" / "campus.toml"]
)
def test_version_1_samples(path):
    assert load_switch(path) == CAMPUS
    assert load_switch(path).name == "campus"


def test_json_has_the_same_schema():
    assert load(json.dumps(tomllib.loads(TOML)), "s.json") == CAMPUS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-8"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    assert load(TOML.replace("\n", newline), "s.TOML", encoding) == CAMPUS
    accented = DEMAND.replace("library", "bibliothèque").replace("\n", newline)
    assert load_demand(accented, encoding).nodes[-1] == "bibliothèque"


@pytest.mark.parametrize(
    "text",
    [
        DEMAND.replace(",", ";").replace(".", ","),
        DEMAND.replace(",", "\t"),
        DEMAND.replace("source,target,request_rate", " Source , TARGET,Request Rate "),
        "Demand on campus, 2026\n,,\n" + DEMAND.replace("\n", "\n,,\n\n"),
        DEMAND.replace("0.10", "1E-1").replace(",", ", "),
        DEMAND.replace("\n", ",Remarks\n"),
        "sep=;\n" + DEMAND.replace(",", ";"),
    ],
)
def test_tables_as_spreadsheets_save_them(text):
    assert load_demand(text) == CAMPUS


def test_another_code_page_is_asked_for_and_not_guessed():
    text = DEMAND.replace("library", "библиотека")
    with pytest.raises(InputError, match=r"demand\.csv: line 6.*encoding"):
        load_demand(text, "cp1251")
    assert load_demand(text, "cp1251", "encoding: cp1251").nodes[-1] == "библиотека"


def test_yaml_scalars_mean_what_was_written():
    switch = load(DEFAULTS + "edges: [[no, 007], [007, 7]]\nnodes: {no: {decoherence: 1e-3}}")
    assert switch.nodes == ("no", "007", "7")
    assert switch.decoherence[0] == 0.001


@pytest.mark.parametrize(
    ("topology", "graph"),
    [
        ("complete, nodes: 5", nx.complete_graph(5)),
        ("cycle, nodes: 5", nx.cycle_graph(5)),
        ("path, nodes: [a, b, c]", nx.path_graph("abc")),
        ("star, nodes: 4", nx.star_graph(3)),
        ("bipartite, nodes: [2, 3]", nx.complete_bipartite_graph(2, 3)),
    ],
)
def test_topologies(topology, graph):
    switch = load(f"{DEFAULTS}edges: {{topology: {topology}}}")
    assert nx.utils.edges_equal(switch.edges, graph.edges)


def test_graphml_as_networkx_writes_it():
    graph = nx.Graph([("a", "b", {"request_rate": 0.3}), ("b", "c", {"colour": "red"})])
    graph.add_node("c", buffer_size=7)
    graph.add_node("alone")
    nx.write_graphml(graph, "g.graphml")
    wanted = switch_of(graph, buffer_size=[2, 2, 7, 2], request_rate=[0.3, 0.1])
    assert load(DEFAULTS + "edges: g.graphml") == wanted


def test_hardware_units():
    switch = load(
        "slot_seconds: 1e-3\nedges: [[a, b]]\ndefaults: {generation_rate_hz: 300, "
        "coherence_time_seconds: 0.05, request_rate_hz: 100, buffer_size: 4}"
    )
    found = switch.entanglement_rate[0], switch.decoherence[0], switch.request_rate[0]
    assert found == pytest.approx((0.3, 1 - math.exp(-0.02), 0.1))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.toml", TOML.replace("decoherence = 0.6", "decoherance = 0.6"),
         r"s\.toml: nodes\.observatory: .*did you mean 'decoherence'"),
        ("s.toml", TOML.replace("nodes.observatory", "nodes.observatry"), "mean 'observatory'"),
        ("s.toml", TOML.replace("buffer_size = 1", "decoherence = 0"), "repeated.*line 14"),
        ("s.toml", TOML.replace("0.08", "8"), "edge 2: request_rate is 8"),
        ("s.toml", "version = 3\nnovel = 1\n", "upgrade"),
        ("s.toml", "Version = 3\n" + TOML, "upgrade"),
        ("s.yaml", "- " * 500 + "a", "nested too deeply"),
        ("s.yaml", DEFAULTS + "edges: [[a, b, 0.5]]", "ends in a number.*GHZ"),
        ("s.toml", "edges = [[0, 1, 0.5]]", "ends in data"),
        ("s.yaml", DEFAULTS + "edges: [[a, b, a]]", "edge 1: .*repeated member"),
        ("s.yaml", DEFAULTS + "edges: [[a, b, c], [c, a, b]]", "edge 2: .*is repeated"),
        ("s.yaml", DEFAULTS + "edges: [[a, b]]\nmax_swaps: 0", "max_swaps is 0"),
        ("s.yaml", DEFAULTS + "edges: [[a, b]]\nnodes: {a: {cutoff: 1.5}}", r"nodes\.a: cutoff"),
        ("s.json", '{"name": "a", "name": "b"}', "'name' is repeated"),
        ("s.json", "[" * 100_000, "nested too deeply"),
        ("s.yaml", "name: a\nname: b", "line 2: key 'name' is repeated"),
        ("s.yaml", "edges: [[a, b]]", "no request_rate"),
        ("s.yaml", DEFAULTS + "edges: [[Lab, b], [lab, c]]", "letter case"),
        ("s.yaml", DEFAULTS + "edges: [[lab., b], [lab, c]]", "final stop"),
        ("s.yaml", DEFAULTS + 'edges: [["\\e[32mlab", b]]', "control characters"),
        ("s.yaml", DEFAULTS + "edges: missing.csv", r"missing\.csv: cannot read"),
        ("s.yaml", "defaults: {generation_rate_hz: 5}", "needs slot_seconds"),
        ("s.yaml", "", "edges is missing"),
        ("s.ini", "", "unknown kind of scenario file"),
    ],
    ids=lambda value: value[:30],
)  # fmt: skip
def test_faults_name_the_file_the_place_and_the_cause(name, text, message):
    with pytest.raises(InputError, match=message):
        load(text, name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.08", "0,08", "line 3: '08' stands under no header"),
        ("0.08", "", "line 3: the request rate is empty"),
        ("request_rate", "request_rat", "line 1: .*did you mean 'request_rate'"),
        ("library,datacentre", "datacentre,physics", "line 6: .*repeated"),
    ],
)
def test_faults_in_a_table(old, new, message):
    with pytest.raises(InputError, match=r"demand\.csv: " + message):
        load_demand(DEMAND.replace(old, new))


def test_nothing_is_executed():
    with pytest.raises(InputError, match="tag"):
        load("name: !!python/object/apply:os.mkdir [made]")
    assert not Path("made").exists()


def test_limits():
    with pytest.raises(TooLargeError, match="edges"):
        load(DEFAULTS + "edges: {topology: complete, nodes: 4000}")
    with open("big.toml", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(TooLargeError, match="bytes"):
        load_switch("big.toml")


def test_yaml_as_people_write_it():
    text = (
        "defaults: &all {entanglement_rate: 0.5, decoherence: 0.1, buffer_size: 1_000}\n"
        "nodes:\n\u00a0\u00a0a:\u00a0{<<: [{decoherence: 0.2}, *all]}\n"
        "edges: [{between: [a, b], request_rate: 0.1}]"
    )
    assert load(text) == switch_of([("a", "b")], buffer_size=1000, decoherence=[0.2, 0.1])
    assert load(DEFAULTS + "nodes: null\nedges: [[0, 1], [1, 2]]") == switch_of()


def test_oversize_yaml_is_refused_before_it_is_built():
    with pytest.raises(TooLargeError, match="in one list"):
        load("edges:\n" + "- a\n" * (limits.EDGES + 1))


def test_the_wider_model_in_hardware_units():
    switch = load(
        DEFAULTS + "slot_seconds: 1e-3\nmax_swaps: 1\npick: Oldest\nswap_success: 0.9\n"
        "edges: [[a, b], {between: [a, b, c], min_fidelity: 0.8, swap_success: 0.5}]\n"
        "nodes: {a: {cutoff_seconds: 0.009, depolarizing_time_seconds: 0.1, link_fidelity: 0.9}}"
    )
    assert switch == switch_of(
        [("a", "b"), ("a", "b", "c")],
        max_swaps=1,
        pick="oldest",
        swap_success=[0.9, 0.5],
        min_fidelity=[0, 0.8],
        cutoff=[9, None, None],
        fidelity_decay=[-math.expm1(-0.01), 0, 0],
        link_fidelity=[0.9, 1, 1],
    )
    assert switch.slot_seconds == 1e-3


@pytest.mark.parametrize(
    "switch",
    [
        *scenario_names(),
        CAMPUS,
        switch_of(nx.grid_2d_graph(2, 2), arrivals={1: 0.5, 3: 0.5}, slot_seconds=1e-3),
        switch_of([("1", "2"), ("a", "A")], cutoff=[1, None, 2, 3], pick="oldest"),
        switch_of(nodes=[2, 7, 0, 1], buffer_size=[1, 2, 3, 4]),
    ],
    ids=str,
)
def test_to_dict_goes_through_json_and_back(switch):
    switch = load_switch(switch)
    again = load_switch(json.loads(json.dumps(switch.to_dict(), allow_nan=False)))
    assert (again, again.name, again.slot_seconds) == (switch, switch.name, switch.slot_seconds)
