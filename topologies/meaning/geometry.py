"""Where nodes lie, and whether their coordinates are degrees."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from rqsafe.common.text import InputError

from .attributes import LATITUDE, LONGITUDE, POSITION, Attributes, X, Y
from .listing import Coordinates, Listing

Point = tuple[float, float]  # Longitude and latitude, or x and y.

_EARTH_RADIUS_KM = 6371.0


class NodePositions(NamedTuple):
    points: dict[str, Point]
    in_degrees: bool
    why_not: str = ""  # For a note: why the points are not taken for degrees.

    def distance(self, a: str, b: str) -> float | None:
        """In km if in degrees, else in the file's own unit."""
        if a not in self.points or b not in self.points:
            return None
        return (great_circle_km if self.in_degrees else math.dist)(self.points[a], self.points[b])


def find_positions(
    listing: Listing, nodes: Mapping[str, Attributes], wanted: Coordinates | None
) -> NodePositions:
    """Unless the user says what they are, coordinates are degrees only if the file says so and they fit."""
    points = {key: point for key, each in nodes.items() if (point := each.pair(LONGITUDE, LATITUDE))}
    is_named = bool(points)
    if not is_named:
        found = {key: each.pair(X, Y) or each.point(POSITION) for key, each in nodes.items()}
        points = {key: point for key, point in found.items() if point}
    # Some files count longitude from 0 to 360.
    outside = [key for key, (x, y) in points.items() if not (-180 <= x <= 360 and abs(y) <= 90)]
    # A few values out of range are mistakes. If most are, the file is a drawing that misnames its pixels.
    if outside and wanted != "planar" and (wanted or (is_named and 2 * len(outside) < len(points))):
        place = next(node.place for node in listing.nodes if node.ends[0] == outside[0])
        fix = "correct it, or set coordinates to planar"
        raise InputError(f"{place}: {points[outside[0]]} is no longitude and latitude; {fix}")
    if wanted:
        return NodePositions(points, wanted == "degrees", "as asked")
    if outside:
        return NodePositions(points, False, "they are out of range")
    if is_named:
        return NodePositions(points, True)
    if listing.xy == "planar":
        return NodePositions(
            points, False, "the file does not call them so; if they are, set coordinates to degrees"
        )
    # Every drawing in SNDlib is in whole numbers, and none of its maps is.
    if all(value.is_integer() for point in points.values() for value in point):
        return NodePositions(
            points, False, "all are whole numbers; if they are degrees, set coordinates to degrees"
        )
    return NodePositions(points, True)


def great_circle_km(one: Point, other: Point) -> float:
    x1, y1, x2, y2 = map(math.radians, (*one, *other))
    haversine = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1.0, max(0.0, haversine))))
