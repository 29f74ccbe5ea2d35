"""Tiny files in other tools' formats."""

import sys
from importlib import import_module

GRAPHML = """<?xml version='1.0' encoding='utf-8'?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="c" for="graph" attr.name="crs"/><key id="x" for="node" attr.name="x"/><key id="y" for="node" attr.name="y"/>
<key id="l" for="edge" attr.name="length"/><key id="s" for="edge" attr.name="maxspeed"/>
<key id="h" for="edge" attr.name="highway"/>
<graph edgedefault="directed"><data key="c">epsg:4326</data>
<node id="1"><data key="x">4.40</data><data key="y">52.0</data></node>
<node id="2"><data key="x">4.41</data><data key="y">52.0</data></node>
<node id="3"><data key="x">4.42</data><data key="y">52.0</data></node>
<node id="4"><data key="x">4.43</data><data key="y">52.0</data></node>
<edge source="1" target="2"><data key="l">1000</data><data key="s">['30', '50']</data></edge>
<edge source="2" target="3"><data key="l">1609.344</data><data key="s">20 mph</data></edge>
<edge source="3" target="1"><data key="l">1000</data><data key="s">none</data><data key="h">motorway</data></edge>
<edge source="3" target="4"><data key="l">1000</data><data key="h">['service', 'residential']</data></edge>
</graph></graphml>
"""
TRIPS = """Trips of March
pickup_datetime,passenger_count,Start_Lat,Start_Lon,End_Lat,End_Lon
2024-03-01 08:00:10,2,52.0,4.4001,52.0,4.42
2024-03-01 07:59:59,1,52.0,4.40,52.0,4.41
2024-03-01 08:00:00,0,52.0,4.41,52.0,4.43
2024-03-01 08:10:00,1,0,0,52.0,4.41
2024-03-01 08:10:00,1,52.1,4.40,52.0,4.41
2024-03-01 08:10:00,1,52.0,4.40,52.0,4.40
2024-03-01 08:10:00,1,52.0,4.40,52."""
# The way from 3 to 4 through zone 1 would be the faster.
TNTP = {
    "t_net.tntp": """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 4
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 8
<ORIGINAL HEADER>~ Tail Head Capacity Length (ft) Free Flow Time (min)
<END OF METADATA>
~ init_node term_node capacity length free_flow_time b ;
1 3 900 0 0 0.15 ;
3 1 900 0 0 0.15 ;
1 4 900 0 0 0.15 ;
4 1 900 0 0 0.15 ;
2 4 900 1000 1 0.15 ;
4 2 900 1000 1 0.15 ;
3 4 1800 5000 2 0.15 ;
4 3 1800 5000 2 0.15;
""",
    "t_node.tntp": "Node X Y ;\n1 0 0 ;\n2 9 0 ;\n3 0 1 ;\n4 1 1 ;\n",
    "t_trips.tntp": "<NUMBER OF ZONES> 2\n<END OF METADATA>\nOrigin 1\n 1 : 5.0; 2 : 30.0;\nOrigin 2\n1:10;\n",
}
MATSIM = {
    "net.xml": """<?xml version="1.0"?>
<!DOCTYPE network SYSTEM "network_v1.dtd">
<network><nodes><node id="a" x="0" y="0"/><node id="b" x="500" y="0"/></nodes>
<links capperiod="12:00:00">
<link id="ab" from="a" to="b" length="500" freespeed="10" capacity="1200" modes="car,bus"/>
<link id="ba" from="b" to="a" length="500" freespeed="5" capacity="1200"/>
<link id="rail" from="b" to="a" length="500" freespeed="50" capacity="1200" modes="train"/>
</links></network>
""",
    "plans.xml": """<population><person id="007">
<plan selected="no"><activity link="ab" end_time="05:00:00"/><leg mode="drt"/><activity link="ba"/></plan>
<plan selected="yes"><activity link="ba" end_time="06:00:00"/><leg mode="drt"/>
<activity link="ab" end_time="07:00:00"/><leg mode="walk"/><activity x="490" y="5" end_time="25:00:00"/>
<leg mode="drt"/><activity link="ba"/><leg mode="drt"/><activity link="ab"/></plan>
</person></population>
""",
    "fleet.xml": '<vehicles><vehicle id="van" start_link="ab" t_0="3600" t_1="99000" capacity="6"/></vehicles>',
    "config.xml": """<config><module name="multiModeDrt"><parameterset type="drt">
<param name="stopDuration" value="60"/><param name="maxWaitTime" value="600"/>
<param name="maxTravelTimeAlpha" value="1.3"/><param name="maxTravelTimeBeta" value="400"/>
<param name="vehiclesFile" value="fleet.xml"/></parameterset></module>
<module name="network"><param name="inputNetworkFile" value="net.xml"/></module>
<module name="plans"><param name="inputPlansFile" value="plans.xml"/></module></config>
""",
}
FLEETPY_DEMAND = "demand/d/matched/town/trips.csv"
FLEETPY = {
    "networks/town/base/nodes.csv": "node_index,is_stop_only,pos_x,pos_y\n0,False,0,0\n1,True,5,5\n2,False,9,0\n",
    "networks/town/base/edges.csv": "from_node,to_node,distance,travel_time,source_edge_id\n"
    "0,1,5,1,7.0\n1,2,5,1,7.0\n0,2,90,9,8.0\n2,0,90,9,8.0\n",
    FLEETPY_DEMAND: "rq_time,start,end,request_id,earliest_pickup_time\n30,0,1,11,90\n10,1,0,12,10\n",
    "type.csv": "vtype_name_full,car\nmaximum_passengers,7\n",
}
# A 3-4-5 triangle. Service begins at 3 and 10, where the drop-off's window opens, and the vehicle is back at 17.
DIAL = """1 2 17 3 5
0 0 0 0 0 0 100
1 3 0 2 1 0 100
2 3 4 2 -1 10 20
"""
# The depot is at the corner of a 3-4-5 triangle, and both requests run along its side of 4. Only the first must start
# at once. One vehicle has room for one at a time, and drives 3 + 4 + 4 + 4 + 5.
LI_LIM = """2 10 1
0 0 0 0 0 100 0 0 0
1 3 0 6 0 3 1 0 3
2 3 0 7 0 90 2 0 4
3 3 4 -6 0 90 3 1 0
4 3 4 -7 0 90 4 2 0
"""
# The way back to the depot is shorter through stop 1, but a plan may not take it.
SARTORI = """NAME: tiny-n2-1
LOCATION: Nowhere
TYPE: PDPTW
SIZE: 3
ROUTE-TIME: 60
CAPACITY: 5
NODES
0 41.0 2.0 0 0 60 0 0 0
1 41.1 2.1 5 10 20 5 0 2
2 41.2 2.2 -5 0 40 5 1 0
EDGES
0 2 9
3 0 7
12 4 0
EOF
"""
# The vehicle starts at (-5, -5). Its only place is a stretcher, which a seated patient may take.
MALHEIROS = """1 1
100 0 0 1 0
0 0 0 0 0 0 0 0 0 0 100
1 -2 -5 1 30 0 1 0 0 0 100
2 -2 -1 1 0 0 -1 0 0 0 100
3 0 0 0 0 0 0 0 0 0 100
"""
# A path 1-2-3-4, whose first edge is listed twice.
MEDIAN = "4 4 1\n1 2 1\n2 3 2\n3 4 4\n2 1 3\n"
VROOM = """{
"vehicles": [
  {"id": 7, "start_index": 0, "end_index": 0, "capacity": [4], "skills": [1], "time_window": [0, 900]},
  {"id": 8, "start_index": 1, "capacity": [4]}],
"shipments": [
  {"amount": [3], "skills": [1],
   "pickup": {"id": 1, "location_index": 1, "service": 5, "time_windows": [[100, 200]]},
   "delivery": {"id": 2, "location_index": 2, "service": 9}}],
"matrices": {"car": {"durations": [[0, 10, 25], [10, 0, 20], [25, 20, 0]]}}
}"""
COVER = "3 4\n1 1 1 5\n2 1 4\n2 2 4 3 1\n3 4\n"
CTU = {
    "config.yaml": "demand:\n  filepath: ./trips.csv\nmax_prolongation: 20\n"
    "vehicles:\n  start_time: 2022-04-05 00:00:05\n",
    "trips.csv": "time_ms\torigin\tdest\tmin_travel_time\n00005900\t1\t3\t20\n00006000\t3\t0\t30\n",
    "vehicles.csv": "0\t4\n",
    "dm.csv": "0,10,20,30\n10,0,10,20\n20,10,0,10\n30,20,10,0\n",
}


def written(folder, files):
    """The one file, or the folder of several."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder if len(files) > 1 else folder / next(iter(files))


def zstd_packed(text):
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd").compress(
        text.encode()
    )
