"""Files as spreadsheets, pandas, NumPy and networkx write them."""

import json
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import switch_of
from test_networks import DEFAULTS, PATH, load

from qswitch_gym import InputError, InputWarning, load_switch
from qswitch_gym.files import load_changed

pytestmark = pytest.mark.filterwarnings("error::qswitch_gym.InputWarning")

HEADER = ["source", "target", "request_rate"]
DEMAND = pd.DataFrame([["a", "b", 0.1], ["b", "c", 0.2]], columns=HEADER)


def workbook(rows, merges=(), replace=(b"", b""), **settings):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for merge in merges:
        book.active.merge_cells(merge)
    book.save("first.xlsx")
    with zipfile.ZipFile("first.xlsx") as first, zipfile.ZipFile("t.xlsx", "w") as second:
        for name in first.namelist():
            second.writestr(name, first.read(name).replace(b"<v></v>", b"<v />").replace(*replace))
    return load(None, "t.xlsx", **settings)


def graph():
    return nx.from_pandas_edgelist(DEMAND, edge_attr=True)


def test_merged_cells_are_filled_but_not_a_title():
    rows = [["Demand"], [*HEADER, "swap_success"], ["b", "a", 0.1, 0.5], [None, "c", 0.2]]
    found = workbook(rows, ["A1:D1", "A3:A4", "D3:D4"])
    assert (found.edges, found.swap_success.tolist()) == ((("b", "a"), ("b", "c")), [0.5, 0.5])


def test_a_formula_needs_a_stored_value_where_it_is_read():
    rows = [[*HEADER, "swap_success"], ["a", "b", 0.1, "=0.9*0.5"]]
    for stored in (b"<v />", b"<v>0</v>"):
        with pytest.raises(InputError, match=r"line 2: a formula.*save it"):
            workbook(rows, replace=(b"<v />", stored))
    assert workbook(rows, replace=(b"<v />", b"<v>0.45</v>")).swap_success == 0.45
    assert workbook([[*HEADER, "notes"], ["a", "b", 0.1, "=1+1"], ["b", "c", 0.2]]) == PATH


def test_a_workbooks_names_and_numbers_are_as_typed():
    rows = [["source", "target", "rate_hz"], [1.1, "lab_x000D_\n", 1.234], ["lab", 2.0, 3]]
    found = workbook(rows, top={"slot_seconds": 0.01})
    assert found.nodes == ("1.1", "lab", "2")
    assert found.request_rate == pytest.approx([0.01234, 0.03])


def test_a_strict_workbook_is_named():
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006"
    with pytest.raises(InputError, match="Strict Open XML"):
        workbook([HEADER], replace=(usual, b"purl.oclc.org/ooxml/spreadsheetml"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target,rate\na,b,0.1\n#N/A,c,0.2", "line 3: '#N/A' is a spreadsheet's error"),
        ("source,target,rate\nc,#REF!,0.2", "line 2: '#REF!'"),
        ("source,target,rate\na,b,#DIV/0!", "line 2: '#DIV/0!'"),
        ("a b 0.1\n#NAME? c 0.2", "line 2: '#NAME"),
        ("members,rate\n#VALUE!,0.1", "line 2: '#VALUE!'"),
        ("source,target,rate\n", "no row of edges follows"),
        ("source,target,rate\n,,kg\na,b,0.1", "row of units.*'kg'"),
        ("source,sink,load\n0,1,0.1\n1,2,0.2", "'target' is missing"),
    ],
)
def test_the_cause_is_named(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_row_of_units():
    assert load("source,target,request_rate\n,,per slot\na,b,0.1\nb,c,0.2") == PATH
    found = load("from,to,demand\n,,[Hz]\na,b,10\nb,c,20", top={"slot_seconds": 0.01})
    assert found.request_rate == pytest.approx(PATH.request_rate)


def demands(switch):
    return dict(zip(map(frozenset, switch.edges), switch.request_rate, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "source,target,request_rate\na,b,0.1\nb,c,0.2\nTotal,,0.3",
        "members,request_rate\na b,0.1\nb c,0.2\nSum,0.3",
        "a b 0.1\nb c 0.2\nTotal 0.3",
        ",a,b,c,Total\na,0,0.1,0,0.1\nb,0.1,0,0.2,0.3\nc,0,0.2,0,0.2\nTotal,0.1,0.3,0.2,",
        ",a,b,c\na,0,0.1,0\nb,0.1,0,0.2\nc,0,0.2,0\nGrand total,0.1,0.3,0.2",
        DEMAND.pivot_table("request_rate", "source", "target", "sum", margins=True).to_csv(),
    ],
)
def test_totals_never_become_a_node(text):
    with pytest.warns(InputWarning, match="of totals"):
        found = load(text)
    assert (demands(found), sorted(found.nodes)) == (demands(PATH), ["a", "b", "c"])


def test_pivot_tables():
    assert demands(load(DEMAND.pivot_table("request_rate", "source", "target").to_csv())) == (
        demands(PATH)
    )
    assert load("from,x,y\na,0.1,0.2\nb,0.3,").edges == (("a", "x"), ("a", "y"), ("b", "x"))


def test_an_untidy_pivot_table():
    assert demands(load("Demand\nsource,B,c,\na,0.1,,\nb,,0.2,")) == demands(PATH)
    with pytest.raises(InputError, match="line 3: '#REF!'"):
        load("source,b,c\na,0.1,0.3\nb,,#REF!")


def test_numpy_files():
    rows = [[0, 1, 0.1, 0.5], [1, 2, 0.2, 0.5]]
    np.savetxt("t.txt", rows, header="source target request_rate swap_success")
    assert load(None, "t.txt") == switch_of(request_rate=[0.1, 0.2], swap_success=0.5)
    np.savetxt("t.txt", np.array(rows)[:, :3], header="source target weight")
    assert load(None, "t.txt") == switch_of(request_rate=[0.1, 0.2])
    text = "a b {'request_rate': np.float64(0.1), 'up': np.True_}\nb c {'request_rate': 0.2}"
    assert load(text, "t.edgelist") == PATH


@pytest.mark.parametrize("key", ["edges", "links"])
def test_node_link_json_as_edges_or_alone(key):
    document = {"nodes": [{"id": name, "pos": [0, 1]} for name in "abc"]}
    assert load(json.dumps(document | {key: DEMAND.to_dict("records")}), "t.json") == PATH
    with pytest.raises(InputError, match="a network without hardware"):
        load_switch("t.json")
    hardware = [(key, str(value)) for key, value in DEFAULTS.items() if key != "request_rate"]
    assert load_changed("t.json", hardware) == PATH
    with pytest.raises(InputError, match="edge 1 is 3; it needs source and target"):
        load(json.dumps(document | {key: [3]}), "t.json")


def test_gml_with_lists_and_with_integer_labels():
    nx.set_node_attributes(network := graph(), [0.5, 1.5], "pos")
    nx.write_gml(network, "t.gml")
    assert load(None, "t.gml", label="label") == PATH
    nx.write_gml(nx.Graph([(2, 0), (0, 1)]), "t.gml")
    with pytest.raises(InputError, match="label: label"):
        load(None, "t.gml")
    assert load(None, "t.gml", label="id").edges == ((0, 1), (1, 2))
    assert load(None, "t.gml", label="label").edges == ((2, 0), (0, 1))


def test_graphml_with_a_hyperedge_and_an_empty_default():
    text = """<graphml><key id="r" for="all" attr.name="request_rate"><default/></key><graph>
    <node id="a"/><node id="b"/><node id="c"/><edge source="a" target="b"/><hyperedge>
    <data key="r">0.2</data><endpoint node="a"/><endpoint node="b"/><endpoint node="c"/>
    </hyperedge></graph></graphml>"""
    assert load(text, "t.graphml") == switch_of(
        [("a", "b"), ("a", "b", "c")], request_rate=[0.01, 0.2]
    )


@pytest.mark.parametrize("slip", ["phisics", "pyhsics", "physic", "physsics"])
def test_a_name_close_to_another_earns_a_warning(slip):
    text = f"source,target\nphysics,chemistry\nphysics,library\n{slip},observatory"
    with pytest.warns(InputWarning, match=f"line 4: the node '{slip}' may be a slip for 'physics'"):
        load(text)
    assert slip in load(text, top={"nodes": {slip: {}}}).nodes


def test_numbered_names_are_no_slips():
    assert len(load("source,target\nuserA,userB\nserver1,server2\nsite-a,site-b").nodes) == 6


def test_tabs_in_yaml_are_named():
    Path("t.yaml").write_text("edges: [[a, b]]\ndefaults:\n\tbuffer_size: 1\n")
    with pytest.raises(InputError, match=r"line 3.*indented with a tab"):
        load_switch("t.yaml")
