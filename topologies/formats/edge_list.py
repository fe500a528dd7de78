"""A CSV file with one link in each row."""

from ..attributes import CAPACITY, DELAY, LENGTH
from ..listing import MAX_LINKS, Listing, Record, check_size
from ..table import read_table, unguard
from ..text import InputError, plain

_COLUMNS = {
    "source": ("from", "src", "a", "u", "node1", "node_a", "source_node"),
    "target": ("to", "dst", "dest", "destination", "b", "v", "node2", "node_b", "target_node"),
    **{names[0]: names[1:] for names in (DELAY, LENGTH)},
    **dict.fromkeys(("delay_us", "delay_s", "length_m", *CAPACITY[:6]), ()),
}
_UNITS = {"delay_us": ("delay_ms", "us"), "delay_s": ("delay_ms", "s"), "length_m": ("length_km", "m")}


def read_edge_list(text: str, source: str) -> Listing:
    # Twice the limit, since every other line may be empty.
    check_size(source, links=max(text.count("\n"), text.count("\r")) // 2 - MAX_LINKS // 100)
    numeric = ("delay_ms", "length_km", *_UNITS)
    table = read_table(text, source, _COLUMNS, required=("source", "target"), numeric=numeric)
    listing = Listing(source)
    if table.ignored:
        listing.notes.append(f"these columns are not used: {', '.join(table.ignored)}")
    nodes: dict[str, Record] = {}
    for line, cells in table.rows:
        place = f"{source}:{line}"
        if "source" not in cells or "target" not in cells:
            raise InputError(f"{place}: a link needs a source and a target")
        ends = tuple(unguard(cells.pop(end)) for end in ("source", "target"))
        for end in ends:
            nodes.setdefault(end, Record(place, (end,), {}))
        for column, (attribute, unit) in _UNITS.items():
            if column in cells:
                cells.setdefault(attribute, cells.pop(column) + unit)
        listing.links.append(Record(place, ends, cells))
    listing.nodes = list(nodes.values())
    if alike := len(nodes) - len(set(map(plain, nodes))):
        listing.notes.append(
            f"{alike} names differ from another only in letter case, and are nodes of their own"
        )
    return listing
