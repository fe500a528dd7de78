"""Whatever a file holds, only the input error comes out of its reader."""

import contextlib
import math
import os
import random
from itertools import islice

import pytest
from helpers import EXAMPLES
from sample_files import COLUMN_FILES, NETWORK_FILES, REQUESTS_CSV, ZOO

from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.topologies import TopologyError, load_topology

ROUNDS = int(os.environ.get("RQSAFE_FUZZ_ROUNDS", 300))
PIECES = [
    *(bytes([byte]) for byte in b"\0\r\n\t \"'[](){}<>,;:|#&*!-.\\\xff\xc3"),
    *b"nan inf 1e999 -1 0 null true [] {} \\ud800 &#0; &#xD800; <!--".split(),
    *(character.encode() for character in "\ufeff\u2028\u0663"),
    b"9" * 5000,
]
NETWORKS = NETWORK_FILES | COLUMN_FILES | {"zoo.gml": ZOO}
JSON_LINES = '{"id": "a", "budget_ms": 9, "vnfs": {"v": "filter", "w": "cache"}, "edges": [["v", "w"]]}\n'


def mutants(text):
    rng = random.Random(text)
    for _ in range(ROUNDS):
        data = bytearray(text.encode())
        for _ in range(rng.randint(1, 3)):
            at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
            piece = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), data[other : other + 30]])
            data[at : at + rng.choice([0, 1, 1, 4, 12])] = piece
        yield bytes(data)


@pytest.mark.parametrize("name", NETWORKS)
def test_networks(tmp_path, name):
    loaded = 0
    for data in mutants(NETWORKS[name]):
        (tmp_path / name).write_bytes(data)
        with contextlib.suppress(TopologyError):
            network = load_topology(tmp_path / name)
            assert all(0 <= link.delay_ms <= 1e12 for link in network.links)
            assert "".join(network.nodes).encode()
            loaded += 1
    assert 0 < loaded < ROUNDS


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("r.csv", REQUESTS_CSV.replace("Łódź", "")),
        (
            "r.csv",
            "timestamp,budget_us,chain\n2024-03-01T10:00:00.5Z,5 ms,filter\n2024-03-01T10:00:01Z,9,cache\n",
        ),
        ("r.jsonl", JSON_LINES),
        ("s.yaml", (EXAMPLES / "order-swap.yaml").read_text()),
    ],
    ids=["csv", "dates", "jsonl", "yaml"],
)
def test_requests_and_scenarios(tmp_path, name, text):
    (tmp_path / "s.yaml").write_text(f"{{topology: {{nodes: {{a: }}}}, instances: [], requests: {name}}}")
    loaded = 0
    for data in mutants(text):
        (tmp_path / name).write_bytes(data)
        with contextlib.suppress(ScenarioError):
            assert load_scenario(tmp_path / "s.yaml").to_yaml().encode()
            loaded += 1
    assert 0 < loaded < ROUNDS


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("workload.arrivals", "id,timestamp\na,2024-03-01T10:00:00.5Z\nb,2024-03-01T10:00:01Z\n"),
        ("workload.arrivals", "7 1700000000.5\n8 1700000001\n"),
        ("workload.arrivals", '{"time_s": 1.5}\n{"time_s": 2}\n'),
        ("workload.rates", "time,node,inter_arrival_mean\n0,pop0,2.5\n0,b,4\n20,pop0,None\n"),
        ("workload.rates", "time_s;a;b\n0;2,5;1\n1;0;4\n"),
        ("topology.demands", "time,source,target,volume\n1,a,b,2.5\n2,b,a,4\n"),
        ("topology.demands", ",a,b\na,0,2.5\nb,4,0\n"),
    ],
)
def test_logs_rates_and_matrices(tmp_path, key, text):
    network = "{nodes: {a: , b: }, links: [{between: [a, b], delay_ms: 1}]}"
    (tmp_path / "s.yaml").write_text(f"{{topology: {network}, instances: [], workload: {{requests: 2}}}}")
    loaded = 0
    for data in islice(mutants(text), ROUNDS // 5):
        (tmp_path / "data").write_bytes(data)
        with contextlib.suppress(ScenarioError):
            scenario = load_scenario(tmp_path / "s.yaml", overrides={key: "data"})
            assert all(0 <= request.arrival_ms < math.inf for request in scenario.requests())
            loaded += 1
    assert 0 < loaded < ROUNDS // 5
