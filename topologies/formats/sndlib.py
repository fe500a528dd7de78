"""SNDlib's native and XML formats, with their demands."""

import re
from collections.abc import Iterator

from rqsafe.common.text import InputError
from rqsafe.topologies.meaning.listing import Listing, NetworkFile, Record, check_size

from .xml_tree import Element

_SECTION = re.compile(r"([A-Z_]+)\s*+\(\s*+(\))?", re.IGNORECASE)
_WORD = r"([^\s()]++)"
# The pattern of an entry in each section, and an example for messages.
_FORMS = {
    "NODES": (rf"{_WORD}(?:\s*+\(\s*+([^\s(),]++),?\s++{_WORD}\s*+\))?", "Berlin ( 13.39 52.52 )"),
    "LINKS": (
        rf"[^\s()]++\s*+\(\s*+{_WORD}\s++{_WORD}\s*+\)[^()]*+(?:\([^()]*+\))?",
        "L1 ( Berlin Bremen ) ...",
    ),
    "DEMANDS": (
        rf"[^\s()]++\s*+\(\s*+{_WORD}\s++{_WORD}\s*+\)\s*+[^\s()]++\s++{_WORD}[^()]*+",
        "D1 ( Berlin Bremen ) 1 34.0 UNLIMITED",
    ),
}
_NO_BANDWIDTH = "link capacities and costs are not used, since bandwidth is not modelled"


def read_sndlib_native(file: NetworkFile) -> Listing:
    text, source = file.text, file.source
    # The format calls its coordinates longitude and latitude, also where they are pixels.
    listing = Listing(source, xy="degrees", notes=[_NO_BANDWIDTH])
    seen = set()
    for section, line, entry in _entries(text, source):
        seen.add(section)
        if not entry or section not in _FORMS:
            continue
        pattern, example = _FORMS[section]
        if not (match := re.fullmatch(pattern, entry)):
            raise InputError(f"{source}:{line}: an entry of {section} looks like: {example}")
        place = f"{source}:{line}"
        if section == "NODES":
            listing.nodes.append(Record(place, (match[1],), {"x": match[2], "y": match[3]}))
        elif section == "LINKS":
            listing.links.append(Record(place, match.groups(), {}))
        else:
            listing.demands.append(Record(place, match.groups()[:2], {"volume": match[3]}))
        check_size(source, len(listing.nodes), len(listing.links))
    for section in ("NODES", "LINKS"):
        if section not in seen:
            raise InputError(f"{source}: there is no section {section}; is the file cut short?")
    if "DEMANDS" not in seen:
        listing.notes.append(
            "there is no section DEMANDS, so the ends of generated requests are drawn evenly"
        )
    return listing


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


def read_sndlib_xml(root: Element, source: str) -> Listing:
    kinds = {nodes.attributes.get("coordinatesType") for nodes in root.all("networkStructure", "nodes")}
    listing = Listing(source, xy="degrees" if kinds == {"geographical"} else "planar", notes=[_NO_BANDWIDTH])
    for node in root.all("networkStructure", "nodes", "node"):
        position = {key: each.child_text(key) for each in node.all("coordinates") for key in "xy"}
        listing.nodes.append(Record(node.place, (node.attribute("id"),), position))
    for link in root.all("networkStructure", "links", "link"):
        listing.links.append(Record(link.place, _ends(link), {}))
    for demand in root.all("demands", "demand"):
        listing.demands.append(
            Record(demand.place, _ends(demand), {"volume": demand.child_text("demandValue")})
        )
    return listing


def _ends(element: Element) -> tuple[str, str]:
    return element.child_text("source"), element.child_text("target")
