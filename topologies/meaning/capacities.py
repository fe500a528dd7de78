"""The bandwidth of each link, from the capacities in its file. They are read only on request."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from rqsafe.common.terms import Term, Vocabulary
from rqsafe.common.text import InputError, examples
from rqsafe.common.units import RATE, heading

from .attributes import (
    BACKWARD_NAMES,
    BANDWIDTH,
    HOW_TO_READ_CAPACITIES,
    LARGEST_VALUE,
    Attributes,
    Measure,
    unused_numbers,
)
from .directions import Bandwidths
from .listing import Listing

_OWN = Term(BANDWIDTH.key, dimension=RATE, is_number=True)  # As `Topology.to_networkx` writes it.
_BACKWARD = set(map(heading, BACKWARD_NAMES))
# SNDlib and the Zoo give these beside the capacity that is read, so they are not reported as unused.
_ALTERNATIVES = {"installed_capacity", "smallest_module", "largest_module", "LinkSpeed"}
_NO_CAPACITY = {"inf", "infinity", "unlimited", "nan", "na", "none", "null", "unknown", ""}  # As headings.
_IMPLAUSIBLE_MBPS = 1e7  # No link carries 10 Tbit/s, so such a number is likely to be in a smaller unit.

# What the Topology Zoo's links have if they lack `LinkSpeedRaw`.
_SPEED, _SPEED_UNIT, _LABEL = Term("LinkSpeed"), Term("LinkSpeedUnits"), Term("LinkLabel")
_RATE_IN_TEXT = re.compile(
    r"(?<![\w.])(?:(OC|STM)[- ]?(\d{1,4})c?|(\d{1,9}(?:\.\d{1,9})?) ?([a-z/]++))(?!\w)", re.IGNORECASE
)
_CARRIER_KBPS = {"OC": 51_840, "STM": 155_520}  # SONET's OC-n and SDH's STM-n have n times these rates.


def link_bandwidths(
    listing: Listing, links: Sequence[Attributes], vocabulary: Vocabulary, notes: list[str]
) -> list[Bandwidths] | None:
    """In Mbit/s, or None if they are not to be read. Each attribute and unit that was used adds a note."""
    is_asked = BANDWIDTH in vocabulary.terms
    if not is_asked and not listing.has_arcs:
        if count := sum(link.has(BANDWIDTH) for link in links):
            notes.append(f"{count} links have a capacity, which is not used; {HOW_TO_READ_CAPACITIES}")
        return None
    reads_text = is_asked and not vocabulary.has_choice(BANDWIDTH)
    bandwidths, origins, texts = [], Counter[str](), dict[str, float]()
    for link in links:
        there, back = _stated(link, BANDWIDTH if is_asked else _OWN, vocabulary)
        if not there and not back and reads_text:
            there = _from_text(link, texts)
        if there:
            link.used |= _ALTERNATIVES
        origins.update(each.origin for each in (there, back) if each)
        there, back = there or back, back or there
        bandwidths.append((there.value, back.value) if there and back else (math.inf, math.inf))
    if is_asked and not origins:
        raise InputError(_no_capacity(listing, links, vocabulary))

    notes += [f"the bandwidth of {count} links is {origin}" for origin, count in origins.items()]
    if texts:
        readings = [f"{text!r} as {mbps:g} Mbit/s" for text, mbps in texts.items()]
        notes.append(f"a text counts as the one rate that it names: {examples(readings)}")
    known = [max(each) for each in bandwidths if each[0] < math.inf]
    if is_asked and len(known) < len(links):
        notes.append(
            f"{len(links) - len(known)} links have no capacity, and are unlimited "
            "unless topology.default_bandwidth_mbps is set"
        )
    if is_asked and max(known) >= _IMPLAUSIBLE_MBPS:
        notes.append(
            f"the largest capacity comes to {max(known) / 1e6:,g} Tbit/s; "
            "if the file counts in bit/s or kbit/s, say so with topology.units.bandwidth"
        )
    return bandwidths


def _stated(link: Attributes, term: Term, vocabulary: Vocabulary) -> tuple[Measure | None, Measure | None]:
    """The capacity of a link, and that of its way back if an attribute gives it another."""
    by_side: dict[bool, Measure] = {}
    for found in vocabulary.matches(term, link.values):
        is_back, text = heading(found.name) in _BACKWARD, str(link.values[found.name])[:100]
        if is_back in by_side or (heading(text) in _NO_CAPACITY and not text.lower().startswith("-i")):
            continue
        if measure := link.measure(term, found):
            if measure.value < 1 / LARGEST_VALUE:
                # Some tools write 0 for a link that is closed, and others for one without a limit.
                raise InputError(
                    f"{link.place}: {found.name}: a capacity must be above 0; "
                    "leave it out if it is unknown or unlimited, or remove the link if it carries nothing"
                )
            by_side[is_back] = measure
    return by_side.get(False), by_side.get(True)


def _from_text(link: Attributes, texts: dict[str, float]) -> Measure | None:
    """The rate in words such as `< 10 Gbps` or `OC192/STM64`. Each text that is used is added to `texts`."""
    speed = f"{link.text(_SPEED) or ''} {link.text(_SPEED_UNIT) or ''}".strip()
    for term, text in ((_SPEED, speed), (_LABEL, link.text(_LABEL) or "")):
        if mbps := texts.get(text) or _one_rate_mbps(text[:200]):
            texts[text] = mbps
            return Measure(mbps, f"read from the text of the file's {term.key}")
    return None


def _one_rate_mbps(text: str) -> float | None:
    """None if the text has any other number, as `2 x 10G` and `34-155 Mbps` do."""
    rates = set()
    for carrier, level, number, word in _RATE_IN_TEXT.findall(text):
        if carrier:
            rates.add(_CARRIER_KBPS[carrier.upper()] * int(level) / 1000)
        elif (unit := RATE.find(word.removesuffix("E"))) is None:  # 10GE and 10GbE are Ethernet's.
            return None
        else:
            rates.add(RATE.convert(number, unit))
    if len(rates) != 1 or re.search(r"\d", _RATE_IN_TEXT.sub("", text)):
        return None
    return mbps if (mbps := rates.pop()) <= LARGEST_VALUE else None


def _no_capacity(listing: Listing, links: Sequence[Attributes], vocabulary: Vocabulary) -> str:
    if vocabulary.has_choice(BANDWIDTH) and not any(link.has(BANDWIDTH) for link in links):
        names = examples(list(dict.fromkeys(name for link in links for name in link.values)), 30)
        cause = f"no link has the attribute that was chosen as the bandwidth; they have {names or 'none'}"
    elif names := unused_numbers(links):
        cause = (
            f"no link has a capacity under a usual name; if it is one of {names}, say so with "
            "topology.attributes.bandwidth=NAME, or --attribute bandwidth=NAME in `rqsafe topology`"
        )
    else:
        cause = "no link has a capacity"
    return f"{listing.source}: {cause}. To choose the bandwidths, set topology.bandwidth_mbps to a number"
