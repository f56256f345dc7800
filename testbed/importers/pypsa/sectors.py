"""Keep to the electric part of a PyPSA network, or refuse one that depends on the rest."""

import re

import pandas as pd

from testbed.importers.pypsa.components import PypsaNetwork
from testbed.readers.tables.names import folded

_ELECTRIC = "", "ac", "dc", "el", "elec", "electric", "electricity", "power", "lowvoltage"


def keep_electricity(network: PypsaNetwork) -> dict[str, tuple[str, str]]:
    """Leave out the rest. Gives the charging and discharging link of each store on its own bus."""
    buses, links = network.buses, network.links
    electric = set(buses.names[buses.text("carrier").map(folded).isin(_ELECTRIC)])
    for branches in (network.lines, network.transformers):
        electric |= {*branches.bus("bus0", buses), *branches.bus("bus1", buses)}
    start, end = links.bus("bus0", buses), links.bus("bus1", buses)
    store_links = _store_links(network, start, end)
    of_a_store = links.names.isin([name for pair in store_links.values() for name in pair])
    electric -= set(network.stores.bus("bus", buses)[list(store_links)])

    is_electric = start.isin(electric) | end.isin(electric)
    for port in (name for name in links.attributes if re.fullmatch(r"bus([2-9]|\d\d+)", name)):
        links.refuse(
            (links.text(port) != "") & (is_electric | links.text(port).isin(electric)),
            f"has a {port}, but a case holds only links between two electric buses. Give its "
            "electric side as a generator or a load",
        )
    links.refuse(
        (start.isin(electric) != end.isin(electric)) & ~of_a_store,
        "joins an electric bus to one of another carrier, and a case holds electricity alone. "
        "Give its electric side as a generator or a load",
    )
    links.leave_out(~is_electric, "that are not electric")
    for table in (network.loads, network.generators, network.storage_units, network.stores):
        stays = table.bus("bus", buses).isin(electric)
        stays |= table.names.isin(store_links if table is network.stores else [])
        table.leave_out(~stays, "that are not electric")
    buses.leave_out(
        ~buses.names.to_series().isin(electric), "that are not electric, or are a store's own"
    )
    return store_links


def _store_links(
    network: PypsaNetwork, start: pd.Series, end: pd.Series
) -> dict[str, tuple[str, str]]:
    buses, stores = network.buses, network.stores.bus("bus", network.buses)
    others = [
        table.bus("bus", buses)
        for table in (network.loads, network.generators, network.storage_units)
    ]
    for branches in (network.lines, network.transformers):
        others += [branches.bus("bus0", buses), branches.bus("bus1", buses)]
    shared, found = set(pd.concat([*others, stores[stores.duplicated()]])), {}
    for name, bus in stores.items():
        into, out = start[end == bus], end[start == bus]
        if bus not in shared and len(into) == len(out) == 1 and into.iloc[0] == out.iloc[0]:
            found[name] = into.index[0], out.index[0]
    return found
