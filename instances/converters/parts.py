"""Finds the parts of a source: its network, its demand and its configuration."""

from __future__ import annotations

import os
from pathlib import Path

from fleetform.errors import InputError
from fleetform.instances.benchmarks import ctu
from fleetform.instances.benchmarks.formats import format_of
from fleetform.instances.converters import drawn
from fleetform.instances.converters.matsim.config import Config, ConfigReader
from fleetform.instances.converters.matsim.plans import Plans
from fleetform.instances.converters.places import Places
from fleetform.instances.converters.roadless import Roadless
from fleetform.instances.converters.roads import Roads
from fleetform.instances.converters.roles import Named
from fleetform.instances.converters.selection import Demand, RowSelection
from fleetform.instances.converters.trips import Placing, TripTable
from fleetform.instances.folder import SETTINGS_FILE
from fleetform.instances.planning import read_roads
from fleetform.network import direct
from fleetform.network.convert import NetworkLike, as_network
from fleetform.network.direct import Estimate
from fleetform.network.formats import gmns, tntp
from fleetform.network.formats.foreign import unread_format
from fleetform.network.formats.matsim import Links, read_with_links, system_named
from fleetform.network.geometry.crs import System
from fleetform.network.graph import altered
from fleetform.network.reader import files_in, is_cut_out, network_file, only_one
from fleetform.reading.table_files import find_table
from fleetform.reading.xml_files import root_tag
from fleetform.writing import PathLike


class Parts:
    """Where a source has its network, its `demand` and its `config`; or that it is a `whole` instance."""

    def __init__(
        self, source: PathLike | NetworkLike, network: PathLike | NetworkLike | None, mode: str | None
    ) -> None:
        self.whole: Path | None = None
        self.demand: Path | None = None
        self.config = Config()
        self.links: Links | None = None  # of a MATSim network, once it is read
        self.estimate: Estimate | None = None  # of the travel times without roads, once the places are read
        self._mode = mode
        self._has_gmns_demand = False
        own = self._find(Path(source), network is None) if isinstance(source, str | os.PathLike) else source
        if network is not None and own is not None and self.demand is None and not self.config.files:
            raise InputError("--network has no effect, since the source is a network without trips. Name one of them.")
        self._network = own if network is None else network
        if self._network is None and not self.whole:
            raise InputError(
                f"{source}: its trips need a network. Name one with --network, such as an OpenStreetMap extract, or "
                f"pass --network {direct.NAME} to do without roads."
            )

    def _find(self, path: Path, needs_network: bool) -> Path | None:
        """Note the source's demand and configuration, and return its own network."""
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder.")
        if (path / SETTINGS_FILE).exists() or path.suffix == ".toml" or ctu.config_at(path) or format_of(path):
            self.whole = path
            return None
        files = files_in(path) if path.is_dir() else [path]
        if config := only_one(path, "configuration", [file for file in files if root_tag(file) == "config"]):
            self.config = ConfigReader(config).read(self._mode)
            self.demand = self.config.files.get("plans")
            return self.config.files.get("network")
        if own := network_file(path):
            self.demand = only_one(path, "demand", [file for file in files if _is_demand(file)])
            if own.is_dir() and gmns.folder_of(own) and find_table(own, "demand").exists():
                self.demand = find_table(own, "demand")
                self._has_gmns_demand = True
            return own
        if path.is_dir():
            raise InputError(f"{path}: there is no network or MATSim configuration in it. Name the file to convert.")
        if foreign := unread_format(path):
            raise InputError(foreign)
        self.demand = path
        return _network_of(path) if needs_network else None

    @property
    def has_plans(self) -> bool:
        return self.demand is not None and _is_plans(self.demand)

    def read_places(
        self, max_snap: float, crs: str | None, speed: float | None, circuity: float | None, largest_component: bool
    ) -> Places:
        path = Path(self._network) if isinstance(self._network, str | os.PathLike) else None
        is_roadless = path is not None and str(self._network) == direct.NAME
        given = {name: value for name, value in (("speed", speed), ("circuity", circuity)) if value is not None}
        if given and not is_roadless:
            raise InputError(f"--{next(iter(given))} is only for --network straight-line. Roads have their own speeds.")
        system = None if crs is None else System(f"EPSG:{crs}" if str(crs).isdecimal() else str(crs))
        if is_roadless:
            if largest_component:
                raise InputError("--largest-component has no effect without roads. Leave it out.")
            self.estimate = Estimate(**given).checked()
            return Roadless(self.estimate, max_snap, system)
        if path is None:
            network = as_network(self._network)  # type: ignore[arg-type]
        elif (file := network_file(path)) and file.is_file() and root_tag(file) == "network":
            network, self.links = read_with_links(file, self.config.link_modes, self.config.crs.get("network"))
            if (declared := system_named(self.links.crs)) and not system:
                network = altered(network, system=declared)
        else:
            network = read_roads(path)
        of_a_map = path is not None and is_cut_out(path)
        return Roads(network, max_snap, system, largest_component=largest_component, is_cut_out=of_a_map)

    def read_demand(self, places: Places, selection: RowSelection, columns: Named, placing: Placing) -> Demand:
        path = self.demand
        is_table = path is not None and not _is_demand(path) and not self._has_gmns_demand
        if (self._mode and not self.has_plans) or (columns and not is_table):
            raise InputError("--mode is for MATSim's plans only, and --column for tables. Leave out the other.")
        if path and is_table:
            if root_tag(path):
                raise InputError(f"{path}: this XML file is neither a network, nor MATSim's plans or configuration.")
            return TripTable(path, columns, places, selection, placing).read()
        if placing != Placing() or not isinstance(places, Roads):
            raise InputError(f"--zones, --stops and --network {direct.NAME} are for a table of trips. Leave them out.")
        if path is None:
            return drawn.between_any_nodes(places, selection)
        if self._has_gmns_demand:
            return drawn.from_gmns(path, places, selection)
        if self.has_plans:
            links = self.links or Links(crs="EPSG:4326" if "lon" in places.whole.internal.coordinates else None)
            return Plans(path, self.config, links, places, selection).read(self._mode or self.config.mode or "drt")
        return drawn.from_trip_table(path, places, selection)


def _is_plans(file: Path) -> bool:
    return root_tag(file) in ("population", "plans")


def _is_demand(file: Path) -> bool:
    return tntp.is_trip_table(file) or _is_plans(file)


def _network_of(demand: Path) -> Path | None:
    """The network beside TNTP trips or MATSim plans, or the one that FleetPy's folders name."""
    folders = demand.absolute().parents
    if _is_demand(demand):
        return network_file(folders[0])
    if len(folders) > 4 and folders[1].name == "matched":
        return network_file(folders[4] / "networks" / folders[0].name)
    return None
