"""Edges from users' own files: tables, matrices, lists, GraphML, GML and workbooks."""

from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from helpers import switch_of

from qswitch_gym import InputError, InputWarning, load_switch
from qswitch_gym.files import load_changed

pytestmark = pytest.mark.filterwarnings("error::qswitch_gym.InputWarning")

DEFAULTS = {"entanglement_rate": 0.5, "decoherence": 0.1, "buffer_size": 2, "request_rate": 0.01}
PATH = switch_of([("a", "b"), ("b", "c")], request_rate=[0.1, 0.2])
GRAPHML = """<graphml xmlns:y="y">
<key id="l" for="node" attr.name="label"/><key id="m" for="node" attr.name="memories"/>
<key id="w" for="edge" attr.name="demand"/><key id="g" for="node" yfiles.type="nodegraphics"/>
<graph><node id="n0"><data key="l">north</data><data key="m">1</data></node>
<node id="n1"><data key="g"><y:Shape><y:NodeLabel>south</y:NodeLabel></y:Shape></data></node>
<edge source="n0" target="n1"><data key="w">0.9</data></edge></graph></graphml>"""


def load(text, name="t.csv", top=None, **settings):
    if text is not None:
        Path(name).write_text(text, "utf-8")
    edges = {"file": name, **settings} if settings else name
    return load_switch({"defaults": DEFAULTS, "edges": edges, **(top or {})})


@pytest.mark.parametrize(
    "text",
    [
        "from,to,rate\na,b,0.1\nb,c,0.2",
        "src;dst;demand\na;b;0,1\nb;c;0,2",
        "u,v,Request rate (per slot)\na,b,0.1\nb,c,0.2",
        "Node1\tNode2\trate\na\tb\t0.1\nb\tc\t0.2",
        '# a "comment\nsource,target,request_rate\na,b,0.1\n#a,c,0.2\nb,c,0.2',
        'source,target,request_rate,notes\na,b,0.1,"two\nlines"\nb,c,0.2,',
        "members,request_rate\na b,0.1\nb + c,0.2",
        "# from networkx\na b 0.1\nb c 0.2\n",
        "a b {'request_rate': 0.1, 'colour': 'red'}\nb c {'request_rate': 0.2}",
        "a,b,0.1\nb,c,0.2",
        ",a,b,c\na,0,0.1,0\nb,0.1,0,0.2\nc,0,0.2,0",
        ",A,B,C\na,0,0.1,0\nb,0.1,0,0.2\nc,0,0.2,0",
        "a,b,c\na,0,0.1,0\nb,0.1,0,0.2\nc,0,0.2,0",
        "a,b,c\n0,0.1,0\n0.1,0,0.2\n0,0.2,0",
        "Traffic\nfrom;a;b;c\na;;0,1\nb;;-;0,2\nc",
    ],
)
def test_the_same_demand_in_many_forms(text):
    assert load(text) == PATH


@pytest.mark.parametrize("nodes", [3, 4, 5])
def test_a_list_is_not_taken_for_a_matrix(nodes):
    nx.write_edgelist(graph := nx.complete_graph(nodes), "t.txt", data=False)
    assert load(None, "t.txt").edges == tuple(graph.edges)


def test_units_in_headers_and_rates_without_one():
    timed = {"slot_seconds": 0.001}
    assert load("Source,Target,Request rate (Hz)\na,b,100\nb,c,200", top=timed) == PATH
    with pytest.raises(InputError, match=r"columns: \{demand: request_rate_hz\}"):
        load("from,to,demand\na,b,100\nb,c,200", top=timed)
    assert load(None, top=timed, columns={"demand": "request_rate_hz"}) == PATH
    assert load("a b 100\nb c 200", top=timed, columns={"value": "request_rate_hz"}) == PATH


def test_groups_in_a_table():
    switch = load('members,request_rate,min_fidelity\n"a, b",0.1,\n"a, b, New York",0.2,0.8')
    assert switch.edges == (("a", "b"), ("a", "b", "New York"))
    assert switch.min_fidelity.tolist() == [0, 0.8]


@pytest.mark.parametrize("text", ["from,to,rate\na,b,0.1\nb,a,0.05", ",a,b\na,0,0.1\nb,0.05,0"])
def test_both_directions_are_merged_only_as_told(text):
    with pytest.raises(InputError, match=r"edges: \{file: t\.csv, repeated: sum\}"):
        load(text)
    assert load(text, repeated="sum").request_rate == pytest.approx([0.15])
    assert load(text, repeated="first").request_rate == pytest.approx([0.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('source,target,request_rate,notes\na,b,0.1,\nb,c,0.1,"\nc,d,0.2,ok', "line 3: a quote"),
        ('source,target,rate,notes\na,b,0.1,"\nb,c,0.1,\nc,d,0.2,5"', "line 2: a quote"),
        ("site A,site B,load\na,b,0.1", "columns: {A: source"),
        ("here,there\na,b\nb,c", "no header"),
        ("source,target,rate,demand\na,b,0.1,0.2", "repeated"),
        ("source,target,Request rate (kg)\na,b,0.1", "'kg' is not a unit that we can convert"),
        (",a,b\na,0.1,0.1\nb,0.1,0", "self-loop"),
        ("0,0.1,0.3\n0.1,0,0.2\n0.3,0.2,0", "line 1: the matrix has no names"),
        (",a,b\na,0,0.1\nb,0.1,0\nc,0.1,0.1", "same nodes along both sides.*c"),
        ("members\na", "one node"),
    ],
)
def test_faults_in_a_table(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_an_unused_column_earns_a_warning_until_it_is_ignored():
    text = "source,target,request_rate,distance_km\na,b,0.1,12\nb,c,0.2,3"
    with pytest.warns(InputWarning, match="'distance_km' is not used"):
        assert load(text) == PATH
    assert load(text, columns={"distance_km": "ignore"}) == PATH
    with pytest.raises(InputError, match="unknown name in columns 'distance'"):
        load(text, columns={"distance": "ignore"})


def test_a_node_may_still_begin_with_a_hash():
    assert load('source,target\n"#1",b\n#2,b\nc,#2').nodes == ("#1", "b", "#2", "c")


def test_attributes_are_mapped_or_named():
    assert load(GRAPHML, "g.graphml").request_rate.tolist() == [0.9]
    columns = {"demand": "request_rate", "memories": "buffer_size"}
    switch = load(None, "g.graphml", label="label", columns=columns)
    assert switch == switch_of([("north", "south")], buffer_size=[1, 2], request_rate=0.9)
    with pytest.raises(InputError, match=r"file: g\.graphml, label: label"):
        load(None, "g.graphml", {"nodes": {"north": {"buffer_size": 3}}}, columns=columns)


def test_a_bare_path_reads_every_attribute_of_ours():
    text = GRAPHML.replace("memories", "cutoff").replace('"demand"', '"request_rate"')
    assert load(text, "g.graphml").cutoff[0] == 1
    assert load(None, "g.graphml", label="label").cutoff[0] == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('target="n1"', 'target="n2"', "'n2' is not declared"),
        ('id="n1"', 'id="n0"', "'n0' is declared twice"),
    ],
)
def test_faults_in_a_network(old, new, message):
    with pytest.raises(InputError, match=message):
        load(
            GRAPHML.replace(old, new),
            "g.graphml",
            columns={"demand": "ignore", "memories": "ignore"},
        )


def test_gml_as_networkx_writes_it():
    graph = nx.MultiGraph()
    graph.add_edges_from([("a", "b")] * 2, request_rate=0.05)
    graph.add_edge("b", "Plzeň", request_rate=0.2)
    nx.write_gml(graph, "g.gml")
    switch = load(None, "g.gml", label="label", repeated="sum")
    assert switch == switch_of([("a", "b"), ("b", "Plzeň")], request_rate=[0.1, 0.2])
    with pytest.raises(InputError, match="ends before"):
        load(Path("g.gml").read_text()[:-3], "g.gml")


def test_a_workbook():
    demand = pd.DataFrame({"From": ["a", "b"], "To": ["b", "c"], "Rate": [0.1, 0.2]})
    demand.to_excel("t.xlsx")
    assert load(None, "t.xlsx") == PATH
    with pd.ExcelWriter("t.xlsx") as book:
        demand.head(1).to_excel(book, sheet_name="old")
        demand.to_excel(book, sheet_name="new", startrow=2)
    with pytest.raises(InputError, match="sheet: old"):
        load(None, "t.xlsx")
    assert load(None, "t.xlsx", sheet="new") == PATH
    with pytest.raises(InputError, match="not a valid"):
        load("text", "t.xlsx")


def test_a_bare_network_takes_its_hardware_from_settings():
    Path("t.csv").write_text("from,to,rate\na,b,0.1\nb,c,0.1\nc,b,0.1")
    with pytest.raises(InputError, match=r"`edges: t\.csv`.*--set"):
        load_switch("t.csv")
    given = "entanglement_rate=0.5 decoherence=0.1 buffer_size=2 edges.repeated=sum"
    assert load_changed("t.csv", [each.split("=") for each in given.split()]) == PATH


def test_a_setting_reaches_all_nodes_or_one():
    changes = [("buffer_size", "3"), ("2.buffer_size", "7"), ("1-0.request_rate", "0.3")]
    changes += [("slot_seconds", "0.01"), ("nodes.0.generation_rate_hz", "10"), ("max_swaps", "1")]
    assert load_changed("fragile-path", changes) == load_switch("fragile-path").replace(
        buffer_size=[3, 3, 7], request_rate=[0.3, 0.22], entanglement_rate={0: 0.1}, max_swaps=1
    )
    with pytest.raises(InputError, match="did you mean 'buffer_size'"):
        load_changed("k4", [("bufer_size", "3")])
