"""What is said of an instance's tables when it is made is not said again."""

import pandas as pd
import pytest

from fleetform import InputError, Instance, read_instance, write_instance
from fleetform.instances.admission import admitted
from fleetform.network import from_matrix


def test_remarks_come_again_only_for_a_table_that_was_changed(tmp_path, caplog):
    trips = {"id": [1, 2], "time": 0, "origin": 0, "destination": 1, "together": ["Ana", "ana"], "Phone": "007"}
    vans = pd.DataFrame({"id": ["van"], "node": 0, "capacity": 4})
    write_instance(Instance(from_matrix([[0, 60], [60, 0]]), pd.DataFrame(trips), vans), tmp_path)
    assert '"Phone"' in caplog.text
    assert "spell them alike" in caplog.text

    caplog.clear()
    admitted(read_instance(tmp_path).override(vehicles=2, max_wait=60), until=10)
    assert caplog.text == ""

    (tmp_path / "vehicles.csv").write_text("id,node,capacity,seets\nvan,0,4,5\n")
    read_instance(tmp_path)
    assert '"seets"' in caplog.text
    assert '"Phone"' not in caplog.text

    requests = tmp_path / "requests.csv"
    requests.write_text(requests.read_text().replace("Phone", "latest_pickp"))
    with pytest.raises(InputError, match='Did you mean "latest_pickup"'):
        read_instance(tmp_path)

    # A release carried such a column along, so its folders still open.
    heading = (tmp_path / "instance.toml").read_text().splitlines()[0]
    (tmp_path / "instance.toml").write_text(f"{heading}\nformat = 2\n")
    assert "latest_pickp" in read_instance(tmp_path).requests
    assert 'Did you mean "latest_pickup"' in caplog.text
