import runpy
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"


def test_stations_and_stock():
    names = runpy.run_path(str(EXAMPLES / "stations_and_stock.py"))
    network, stock = names["network"], names["stock"]
    spent = sum(1000 + vehicles * network.travel_time(names["depot"], site) for site, vehicles in stock.items())
    assert names["result"].status == "optimal"
    assert network.travel_times(stock, names["nodes"]).min(axis=0).max() <= 180
    assert all(3 <= vehicles <= 10 for vehicles in stock.values())
    assert spent <= 9000
    assert sum(stock.values()) == 60 - names["result"].objective < 60
