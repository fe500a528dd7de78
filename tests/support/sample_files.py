"""Small, valid files in each format, for the tests of the readers and for fuzzing."""

# One network in every format. Nine degrees of the equator are 1,001 km.
NETWORK_FILES = {
    "net.gml": """Creator "a [ tool ]"
graph [
  node [ id 0 label "K&ouml;ln" Longitude 0.5 Latitude 0 ]
  node [ id 1 label "Bonn" Longitude "9.5" Latitude 0. ]  # A comment.
  edge [ source 0 target 1 id "e0" ]
]
""",
    "net.graphml": """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="x" for="node" attr.name="Longitude"/>
  <key id="y" for="node" attr.name="Latitude"><default>0</default></key>
  <graph edgedefault="undirected">
    <node id="Köln"><data key="x">0.5</data></node><node id="Bonn"><data key="x">9.5</data></node>
    <edge source="Köln" target="Bonn"/>
  </graph>
</graphml>
""",
    "net.txt": """?SNDlib native format; type: network; version: 1.0
META (
  origin = free text (with a bracket
)
NODES (
  Köln ( 0.5 0 )
  Bonn ( 9.5 0 )
)
LINKS (
  L1 ( Köln Bonn ) 0.00 0.00 0.00 0.00 ( 40.00 3290.00 )
)
DEMANDS (
  D1 ( Köln Bonn ) 1 34.00 UNLIMITED
  D2 ( Köln Bonn ) 1 2.00 4
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 )
  )
)
""",
    "net.xml": """<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes coordinatesType="geographical">
<node id="Köln"><coordinates><x>0.5</x><y>0</y></coordinates></node>
<node id="Bonn"><coordinates><x>9.5</x><y>0</y></coordinates></node></nodes>
<links><link id="L1"><source>Köln</source><target>Bonn</target></link></links></networkStructure>
<demands><demand><source>Köln</source><target>Bonn</target><demandValue>36</demandValue></demand></demands>
</network>
""",
    "net.json": """{"nodes": [{"id": 7, "name": "K\\u00f6ln"}, {"id": 9, "name": "Bonn"}],
"edges": [{"source": 7, "target": 9, "dist": 1000.75}]}
""",
    "net.csv": "source,target,length_km\nKöln,Bonn,1000.75\n",
}
# The quirks of the Topology Zoo: repeated and missing labels, parallel links, and nodes without coordinates.
ZOO = """graph [
  node [ id 0 label "Twin" Longitude 0 Latitude 0 ]
  node [ id 1 label "Twin" Longitude 9 Latitude 0 ]
  node [ id 2 label "None" hyperedge 1 ]
  node [ id 3 label "" ]
  node [ id 4 label "Annex" Longitude 9 Latitude 0 ]
  edge [ source 0 target 1 ]
  edge [ source 1 target 0 ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 2 ]
  edge [ source 1 target 4 ]
]
"""

# Three nodes in a row, in the formats that consist of columns.
REPETITA = """NODES 3
label x y
0_Perth 115.8 -31.9
1_Darwin 130.8 -12.5
2_Cairns 145.8 -16.9

EDGES 4
label src dest weight bw delay
edge_0 0 1 1 10000000 1500
edge_1 1 0 1 10000000 1500
edge_2 1 2 1 10000000 250
edge_3 2 1 1 10000000 250
"""
BRITE = """Topology: ( 3 Nodes, 2 Edges )
Model (1 - RTWaxman):  3 1000 100 1  2  0.15 0.2 1 1 10.0 1024.0

Nodes: ( 3 )
0\t610\t997\t1\t1\t-1\tRT_NODE
1\t292\t419\t2\t2\t-1\tRT_NODE
2\t574\t798\t1\t1\t-1\tRT_NODE

Edges: ( 2 )
0\t0\t1\t450.0\t1.5\t10.0\t-1\t-1\tE_RT\tU
1\t1\t2\t50.0\t-1.0\t10.0\t-1\t-1\tE_RT\tU
"""
ROUTERS = """# A map
7 @Perth,+Australia + bb (1) &1 -> <8> {-20} =a.example r0
8 @Darwin,+Australia (2) -> <7> <9> =b.example r0
9 @? (1) -> <8> =c.example r1
-20 =d.example r1
"""
COLUMN_FILES = {
    "r.graph": REPETITA,
    "b.brite": BRITE,
    "m.cch": ROUTERS,
    "e.txt": "# Links\nx y 1.5\ny z 0.25\n",
}

REQUESTS_CSV = """id,arrival_ms,budget_ms,chain,ingress,packets
r1,1.5,40.25,filter > (detect | cache) > forward,Łódź,1000
r2,0,12,filter,,
"""
