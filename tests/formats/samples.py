"""One small file for each reader."""

NETWORK = """\
name: Zürich
link: {rate: 1.5 Gbps, delay: 250 µs}
switch: {latency: 0.5ms}
classes:
  - {budget: 0.5ms, buffer: 128kB}
  - {budget: 2ms}
switches:
  s1: {dpid: 7}
  s2:
hosts: [h1, h2]
links:
  - [h1, s1]
  - [h2, s2]
  - {ends: [s1, s2], rate: 100Mbps, delay: 2.5ms, ports: [5, 6]}
"""

TABLE = """\
source,destination,rate,burst,deadline
h1,h2,1.5 Mbps,2kB,250 µs
h2,h1 h3,20Mbps,1.5kB,2.5ms
"""

# Each is the line Zürich – Bern – Genf, at 10 Gb/s and 155 Mb/s.
TOPOLOGIES = {
    "a.graphml": """\
<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="node" attr.name="label" attr.type="string"/>
  <key id="d1" for="edge" attr.name="LinkSpeedRaw" attr.type="double"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="d0">Zürich</data></node>
    <node id="1"><data key="d0">Bern</data></node>
    <node id="2"><data key="d0">Genf</data></node>
    <edge source="0" target="1"><data key="d1">10000000000.0</data></edge>
    <edge source="1" target="2"><data key="d1">155000000.0</data></edge>
  </graph>
</graphml>
""",
    "a.gml": """\
# drawn in 2011
Creator "an editor"
graph [
  node [ id 0 label "Zürich" graphics [ x 1.0 label "a [box]" ] ]
  node [ id 1 label "B&#101;rn" ]
  node [ id 2 label "Genf" ]
  edge [ source 0 target 1 LinkSpeedRaw 10000000000.0 ]
  edge [ source 1 target 2 LinkSpeed "155" LinkSpeedUnits "M" ]
]
""",
    "a.json": """\
{"directed": false, "multigraph": false, "graph": {},
 "nodes": [{"id": "Zürich"}, {"id": "Bern"}, {"id": "Genf"}],
 "links": [{"source": "Zürich", "target": "Bern", "bw": 10000},
           {"source": "Bern", "target": "Genf", "rate": "155 Mbps"}]}
""",
    "sndlib.txt": """\
?SNDlib native format; type: network; version: 1.0
# three towns
NODES (
  Zürich
  Bern
  Genf
)
LINKS (
  L1 ( Zürich Bern ) 10000.00 0.00 0.00 0.00 ( 40000.00 9.00 )
  L2 ( Bern Genf ) 0.00 0.00 0.00 0.00 ( 155.00 1.00 622.00 3.00 )
)
DEMANDS (
  D1 ( Zürich Genf ) 1 12.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P1 ( L1 L2 )
  )
)
""",
    "a.edges": "# towns\nZürich Bern 10 Gbps\nBern Genf 155Mbps\n",
    "a.csv": "source,target,rate\nZürich,Bern,10 Gbps\nBern,Genf,155Mbps\n",
}
