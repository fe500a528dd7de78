"""The delay of each link: the file's own where it has one, and else an estimate by a stated rule."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from rqsafe.topologies.network import KM_PER_MS

from .attributes import DELAY, LARGEST_VALUE, LENGTH, Attributes
from .geometry import NodePositions, great_circle_km
from .listing import Listing

TYPICAL_MS = 0.5  # 100 km, about the median link of Germany50.
_SAME_PLACE = 1e-9  # Nodes that are drawn closer than this say nothing about the scale of a drawing.
# How far a length may be from the great-circle distance. TopoHub rounds, and may use another radius.
_RELATIVE_TOLERANCE, _TOLERANCE_KM = 0.005, 0.01


def link_delays_ms(
    listing: Listing, links: Sequence[Attributes], layout: NodePositions, notes: list[str]
) -> list[float]:
    """The delay of each link. Each rule that was used adds a note."""
    own = [link.measure(DELAY) for link in links]
    lengths = [None if delay else link.measure(LENGTH) for link, delay in zip(links, own, strict=True)]
    if _are_pixels_as_degrees(links, [each.value if each else None for each in lengths], layout):
        notes.append("the file's lengths take pixels for degrees, and are not used")
        lengths = [None] * len(links)

    stated_ms: dict[tuple[str, ...], float] = {}  # Of the directions that have a delay or a length.
    if not all(given or measured for given, measured in zip(own, lengths, strict=True)):
        for link, given, measured in zip(links, own, lengths, strict=True):
            if listing.is_directed(link.directed) and (stated := given or measured):
                ms = stated.value if given else stated.value / KM_PER_MS
                stated_ms[link.ends] = min(ms, stated_ms.get(link.ends, ms))

    # First, the links that have a delay, a length, or ends with a longitude and latitude.
    delays_ms: list[float | None] = []
    rules: Counter[str] = Counter()
    for link, given, measured in zip(links, own, lengths, strict=True):
        delay_ms = None
        if given:
            rules[given.origin] += 1
            delay_ms = given.value
        elif measured:
            rules[f"{measured.origin}, at {KM_PER_MS:g} km per ms"] += 1
            delay_ms = measured.value / KM_PER_MS
        elif link.ends[::-1] in stated_ms and link.ends not in stated_ms:
            rules["that of the opposite direction"] += 1
            delay_ms = stated_ms[link.ends[::-1]]
        elif layout.in_degrees and (length_km := layout.distance(*link.ends)) is not None:
            rules[f"the great-circle distance of their ends, at {KM_PER_MS:g} km per ms"] += 1
            delay_ms = length_km / KM_PER_MS
        delays_ms.append(delay_ms)

    # The others get the typical delay of those, in proportion to their drawn length if they have one.
    known_ms = [delay_ms for delay_ms in delays_ms if delay_ms]
    typical_ms = median(known_ms or [TYPICAL_MS])
    drawn = [None if layout.in_degrees else layout.distance(*link.ends) for link in links]
    typical_length = median([length for length in drawn if length and length > _SAME_PLACE] or [0.0])
    result = []
    for delay_ms, length in zip(delays_ms, drawn, strict=True):
        if delay_ms is None and length is not None and typical_length:
            rule = f"their drawn length, scaled to a median of {typical_ms:.3g} ms"
            rules[f"{rule}; the coordinates are not taken for degrees ({layout.why_not})"] += 1
            delay_ms = min(length / typical_length * typical_ms, LARGEST_VALUE)
        elif delay_ms is None:
            basis = "the median of the other links above 0" if known_ms else "as for 100 km"
            rules[f"estimated at {typical_ms:.3g} ms, {basis}, for lack of a length or coordinates"] += 1
            delay_ms = typical_ms
        result.append(delay_ms)
    notes += [f"the delay of {count} links is {rule}" for rule, count in rules.items()]
    return result


def _are_pixels_as_degrees(
    links: Sequence[Attributes], lengths_km: Sequence[float | None], layout: NodePositions
) -> bool:
    """Whether the lengths were worked out by taking a drawing's pixels for degrees.

    TopoHub does that to SNDlib's drawings, which gives links of up to 19,000 km.
    """
    points = layout.points
    if layout.in_degrees or not points or not all(value.is_integer() for p in points.values() for value in p):
        return False
    return any(lengths_km) and all(
        length_km is not None
        and set(link.ends) <= points.keys()
        and abs(great_circle_km(*(points[end] for end in link.ends)) - length_km)
        <= _RELATIVE_TOLERANCE * length_km + _TOLERANCE_KM
        for link, length_km in zip(links, lengths_km, strict=True)
    )
