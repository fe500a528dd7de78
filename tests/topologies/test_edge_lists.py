"""Networks in plain columns: edge lists, Rocketfuel, REPETITA and BRITE."""

import pytest
from sample_files import BRITE, COLUMN_FILES, REPETITA, ROUTERS

from rqsafe.topologies import TopologyError, load_topology


@pytest.fixture
def load(tmp_path):
    def load(text, name="net.txt", **options):
        (tmp_path / name).write_bytes(text.encode())
        return load_topology(tmp_path / name, **options)

    return load


@pytest.mark.parametrize("name", ["r.graph", "b.brite", "e.txt"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_each_format_has_its_own_unit(load, name, ending):
    network = load(COLUMN_FILES[name].replace("\n", ending), "NO-SUFFIX")
    assert (len(network.nodes), [link.delay_ms for link in network.links]) == (3, [1.5, 0.25])


@pytest.mark.parametrize(
    "text",
    [
        "a b 1.5\nb c 0.25\n",
        "a,b,1.5\nb,c,0.25\n",
        "a, b, 1.5\n\nb, c, 0.25",
        "sep=;\na;b;1,5\n;;\nb;c;0,25\n",
        "% KONECT\na\tb\t1.5\t99\nb\tc\t0.25\t99\n",
        "a b 1500 us  # A comment.\nb c 0.25ms\n",
        "a b 300km\nb c 50 km\n",
        "# source target delay (us)\na b 1500\nb c 250\n",
        "# FromNodeId\tToNodeId\tdelay_us\na\tb\t1500\nb\tc\t250\n",
        "a,b,{'delay': np.float64(1.5), 'w': 1}\nb,c,{'delay': 0.25, 'w': 1}\n",
        "from to owner latency_s\na b me 0.0015\nb c you 0.00025\n",
        "a b {'delay_ms': 1.5}\nb c {'delay_ms': 0.25, 'weight': 1}\n",
    ],
)
def test_an_edge_list_however_it_is_written(load, text):
    for name in ("net.txt", "net.csv"):
        assert load(text, name).links == (("a", "b", 1.5), ("b", "c", 0.25))


@pytest.mark.parametrize("text", ["a,b\nb,c\n", "a b\nb c\n", "a,b\nc,a\n"])
def test_nodes_called_a_and_b_are_no_header(load, text):
    assert len(load(text, "net.csv").links) == 2


def test_letters_that_are_no_nodes_are_a_header(load):
    assert load("u,v\n1,2\n", "net.csv").nodes == load("u,v,weight\n1,2,3\n", "net.csv").nodes == ("1", "2")
    assert load("source,x,1\nx,dest,2\n", "net.csv").nodes == ("source", "x", "dest")


def test_a_link_between_a_and_b_is_never_taken_for_the_header(load):
    text = "Site 1,Site 2,delay_ms\nA,C,9\nA,B,5\nB,C,7\n"
    with pytest.raises(TopologyError, match=r"no column 'source'.*topology.attributes.source=NAME"):
        load(text, "net.csv")
    assert len(load(text, "net.csv", attributes={"source": "Site 1", "target": "Site 2"}).links) == 3
    assert "'My network'" in load("My network\nsource,target\na,b\n", "net.csv").assumptions[0]


def test_a_stray_nul_does_not_end_a_table(load):
    with pytest.raises(TopologyError, match=r"net.csv:4: a link needs a source and a target"):
        load("source,target,delay_ms\nBerlin,Bonn,1\nBonn,Kiel,2\n\0\nKiel,Ulm,3\n", "net.csv")


def test_names_with_spaces_or_commas(load):
    assert load("New York,San Jose,7\n").links == (("New York", "San Jose", 7),)
    network = load("Perth,+WA1 Darwin,+NT2 15\nDarwin,+NT2 Perth,+WA1 15\n", "latencies.intra")
    assert network.links == (("Perth,+WA1", "Darwin,+NT2", 15),)
    assert not any("lack of a unit" in each for each in network.assumptions)


def test_the_third_column_need_not_be_the_delay(load):
    text = "a b 100 2\n"
    assert "not used: column 4" in load(text).assumptions[-1]
    assert load(text, attributes={"delay": "column 4"}).links[0].delay_ms == 2
    assert load(text, attributes={"length": "column 3"}).links[0].delay_ms == 0.5
    weights = load("a b 100\n", "weights.intra")
    assert (weights.links[0].delay_ms, "routing weight" in weights.assumptions[0]) == (0.5, True)


def test_a_router_map(load):
    network = load(ROUTERS)
    assert load(ROUTERS.replace(" ", "\t").replace("\n", "\r")).links == network.links
    assert [link[:2] for link in network.links] == [("7", "8"), ("8", "9")]
    assert "1 routers of other networks" in network.assumptions[0]


@pytest.mark.parametrize(
    "text",
    [
        "Dear reader, this is a letter.\nIt has no links at all.\n",
        "graph G {\n a -- b;\n}\n",
        "*Vertices 2\n1 a\n2 b\n*Edges\n1 2 5\n",
        "3 2\n1 2 5\n2 3 5\n",
        "0 1 4\n1 0 2\n4 2 0\n",
        "0 2\n1 {}\n3 {}\n",
        "# a\nb 5\nc 7\n# b\nc 2\n",
        "A,B,fibre\nB,C,copper\n",
        ",A,B,C\nA,0,5,7\nB,5,0,2\nC,7,2,0\n",
        "<gexf><graph/></gexf>",
        '{"adjacency": []}',
    ],
)
def test_a_file_of_unknown_form_gets_the_list_of_forms(load, text):
    with pytest.raises(
        TopologyError, match=r"CSV .*GraphML, .*BRITE, REPETITA, Rocketfuel, .*GML, or a plain edge"
    ):
        load(text)


@pytest.mark.parametrize("text", [REPETITA, BRITE])
def test_a_file_that_lacks_rows_is_refused(load, text):
    lines = text.splitlines(keepends=True)
    for count in range(2, len(lines)):
        with pytest.raises(TopologyError, match="cut short"):
            load("".join(lines[:count]))
