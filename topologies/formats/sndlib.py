"""SNDlib's native and XML formats, with their demands."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from rqsafe.common.numerals import PLAIN_NUMBER
from rqsafe.common.text import InputError
from rqsafe.common.units import RATE
from rqsafe.topologies.meaning.attributes import BANDWIDTH, HOW_TO_READ_CAPACITIES
from rqsafe.topologies.meaning.listing import Listing, NetworkFile, Record, check_size

from .xml_tree import Element

_SECTION = re.compile(r"([A-Z_]+)\s*+\(\s*+(\))?", re.IGNORECASE)
_WORD = r"([^\s()]++)"
# The pattern of an entry in each section, and an example for messages.
_FORMS = {
    "NODES": (rf"{_WORD}(?:\s*+\(\s*+([^\s(),]++),?\s++{_WORD}\s*+\))?", "Berlin ( 13.39 52.52 )"),
    "LINKS": (
        rf"[^\s()]++\s*+\(\s*+{_WORD}\s++{_WORD}\s*+\)([^()]*+)(?:\(([^()]*+)\))?",
        "L1 ( Berlin Bremen ) ...",
    ),
    "DEMANDS": (
        rf"[^\s()]++\s*+\(\s*+{_WORD}\s++{_WORD}\s*+\)\s*+[^\s()]++\s++{_WORD}[^()]*+",
        "D1 ( Berlin Bremen ) 1 34.0 UNLIMITED",
    ),
}
_META_UNIT = re.compile(r"unit\s*+=\s*+(.*)", re.IGNORECASE)


def read_sndlib_native(file: NetworkFile, required: Sequence[str] = ("NODES", "LINKS")) -> Listing:
    text, source = file.text, file.source
    # The format calls its coordinates longitude and latitude, also where they are pixels.
    listing = Listing(source, xy="degrees")
    seen = set()
    for section, line, entry in _entries(text, source):
        seen.add(section)
        if section == "META" and (unit := _META_UNIT.fullmatch(entry)):
            listing.graph["unit"] = unit[1]
        if not entry or section not in _FORMS:
            continue
        pattern, example = _FORMS[section]
        if not (match := re.fullmatch(pattern, entry)):
            raise InputError(f"{source}:{line}: an entry of {section} looks like: {example}")
        place = f"{source}:{line}"
        if section == "NODES":
            listing.nodes.append(Record(place, (match[1],), {"x": match[2], "y": match[3]}))
        elif section == "LINKS":
            # Costs follow the pre-installed capacity, and each module's.
            figures = _capacities(file, place, match[3].split()[:1], (match[4] or "").split()[::2])
            listing.links.append(Record(place, match.groups()[:2], figures))
        else:
            listing.demands.append(Record(place, match.groups()[:2], {"volume": match[3]}))
        check_size(source, len(listing.nodes), len(listing.links))
    for section in required:
        if section not in seen:
            raise InputError(f"{source}: there is no section {section}; is the file cut short?")
    if "DEMANDS" not in seen:
        listing.notes.append(
            "there is no section DEMANDS, so the ends of generated requests are drawn evenly"
        )
    return _finished(listing, file)


def _entries(text: str, source: str) -> Iterator[tuple[str, int, str]]:
    """The section, line number and text of each entry. A section's own first line gives an empty text."""
    section, depth, number = "", 0, 0
    for number, whole in enumerate(text.splitlines(), 1):
        line = re.split(r"(?:^|\s)#", whole, maxsplit=1)[0].strip()
        if not line or (not depth and line.startswith("?")):
            continue
        if not depth:
            if not (match := _SECTION.fullmatch(line)):
                raise InputError(
                    f"{source}:{number}: expected a section such as 'NODES (', not {line[:30]!r}"
                )
            section, depth = match[1].upper(), 0 if match[2] else 1
            if section not in (*_FORMS, "META", "ADMISSIBLE_PATHS"):
                raise InputError(
                    f"{source}:{number}: unknown section {match[1]!r}; use NODES, LINKS and DEMANDS"
                )
            yield section, number, ""
        elif line == ")":
            depth -= 1
        elif section == "ADMISSIBLE_PATHS":
            depth = max(0, depth + line.count("(") - line.count(")"))
        else:
            yield section, number, line
    if depth:
        raise InputError(f"{source}:{number}: the section {section} is never closed; is the file cut short?")


def read_sndlib_xml(root: Element, file: NetworkFile) -> Listing:
    kinds = {nodes.attributes.get("coordinatesType") for nodes in root.all("networkStructure", "nodes")}
    listing = Listing(file.source, xy="degrees" if kinds == {"geographical"} else "planar")
    for unit in root.all("meta", "unit"):
        listing.graph["unit"] = unit.text
    for node in root.all("networkStructure", "nodes", "node"):
        position = {key: each.child_text(key) for each in node.all("coordinates") for key in "xy"}
        listing.nodes.append(Record(node.place, (node.attribute("id"),), position))
    for link in root.all("networkStructure", "links", "link"):
        installed = [each.text for each in link.all("preInstalledModule", "capacity")]
        modules = [each.text for each in link.all("additionalModules", "addModule", "capacity")]
        listing.links.append(
            Record(link.place, _ends(link), _capacities(file, link.place, installed, modules))
        )
    for demand in root.all("demands", "demand"):
        listing.demands.append(
            Record(demand.place, _ends(demand), {"volume": demand.child_text("demandValue")})
        )
    return _finished(listing, file)


def _capacities(file: NetworkFile, place: str, installed: list[str], modules: list[str]) -> dict[str, float]:
    """A link's attributes. SNDlib poses design problems, so most links have only modules to buy."""
    if BANDWIDTH not in file.vocabulary.terms:
        return {}
    for text in (*installed, *modules):
        if not PLAIN_NUMBER.fullmatch(text) or float(text) < 0:
            raise InputError(f"{place}: a capacity is a number from 0 up, not {text[:40]!r}")
    sizes = [size for size in map(float, modules) if size]
    figures = {
        "installed_capacity": sum(map(float, installed)),
        "smallest_module": min(sizes, default=0.0),
        "largest_module": max(sizes, default=0.0),
    }
    return {name: value for name, value in figures.items() if value}


def _finished(listing: Listing, file: NetworkFile) -> Listing:
    """Add what the format leaves open: whether links are directed, and which capacity they have."""
    # Another file, the model, says so. The networks with directed links list each once in either direction.
    listed = Counter(link.ends for link in listing.links)
    if all(listed[ends[::-1]] == count for ends, count in listed.items()):
        listing.directed = None
    if BANDWIDTH not in file.vocabulary.terms:
        listing.notes.insert(0, f"link capacities and costs are not used; {HOW_TO_READ_CAPACITIES}")
        return listing
    if (unit := listing.graph.get("unit")) and not RATE.find(unit):
        listing.notes.append(f"the file's unit {unit[:40]!r} is no known bit rate, and is not used")
    if not file.vocabulary.has_choice(BANDWIDTH) and (
        bare := sum(each.attributes.keys() == {"smallest_module", "largest_module"} for each in listing.links)
    ):
        listing.notes.append(
            f"{bare} links have no pre-installed capacity, so each gets the largest module that it may be "
            "given; for the smallest, set topology.attributes.bandwidth=smallest_module"
        )
    return listing


def _ends(element: Element) -> tuple[str, str]:
    return element.child_text("source"), element.child_text("target")
