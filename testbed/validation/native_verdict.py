"""The limits that a native run must keep against its forecast, and what to tell the user of a miss."""

from collections.abc import Iterator, Mapping
from typing import Any

FORECAST_LIMITS = {"mean": 0.15, "p95": 0.25}

_FEW_PACKETS, _PACKETS_LIMIT = 2, 0.1
# Of a service time. A smaller difference is not named when the forecast is missed, and when it is met.
_TELLING_SHARE, _WRONG_SHARE = 0.1, 0.4
_TELLING_HOP_MS = 0.2


def _missed(forecast: Mapping[str, Any], ending: str = "") -> list[str]:
    errors = {name: forecast[f"{name}_error{ending}"] for name in FORECAST_LIMITS}
    return [name for name, error in errors.items() if error is None or abs(error) > forecast[f"{name}_limit"]]


def forecast_causes(forecast: Mapping[str, Any]) -> Iterator[str]:
    # The delays of the packets that arrive say nothing of those that do not.
    measured, expected = forecast["measured"]["packets"], forecast["forecast"]["packets"]
    unexplained = abs(measured + forecast["filtered"] - expected)
    if bool(measured) != bool(expected) or unexplained > max(_FEW_PACKETS, _PACKETS_LIMIT * expected):
        yield f"{measured} packets arrived, and the forecast has {expected}"
    for name in _missed(forecast) if measured and expected else ():
        error, bound = forecast[f"{name}_error"], forecast[f"{name}_limit"]
        side = "above" if error > 0 else "below"
        yield f"the {name} delay is {abs(error):.0%} {side} the forecast (limit {bound:.0%})"


def forecast_warnings(forecast: Mapping[str, Any] | None) -> Iterator[str]:
    if forecast is None:
        yield "no probe was forecast, so the delays are not judged"
        return
    if any(forecast[f"{name}_limit"] > bound for name, bound in FORECAST_LIMITS.items()):
        yield "the limits are widened for chance, since the packets are few or the load is high"
    if forecast["filtered"]:
        yield f"the functions dropped {forecast['filtered']} packets, which the forecast sends on"
    is_missed = bool(_missed(forecast))
    if is_missed and not _missed(forecast, "_without_drift"):
        yield (
            "the functions' CPU time changed after the profile, and that accounts for the miss; "
            "if the host's speed did that, another run may pass"
        )
    for name, function in forecast["functions"].items():
        service, handling = function["service_ms"], function["handling_ms"]
        # Long links can hide a wrong service time, so that is named even when the forecast was met.
        if abs(service["measured"] / service["forecast"] - 1) > (
            _TELLING_SHARE if is_missed else _WRONG_SHARE
        ):
            drift = "" if function["drift"] is None else f"; its CPU time drifted by {function['drift']:+.0%}"
            yield (
                f"{name!r} took {service['measured']:.3g} ms a packet, and the {function['source']} has "
                f"{service['forecast']:.3g} ms{drift}"
            )
        if is_missed and handling["measured"] - handling["forecast"] > _TELLING_SHARE * service["measured"]:
            yield (
                f"a job of {name!r} waited {handling['measured']:.2f} ms for a core, and "
                f"{handling['forecast']:.2f} ms in the profile"
            )
    hop_ms, idle_ms = forecast["segment_ms"]["measured"], forecast["segment_ms"]["forecast"]
    if is_missed and (hop_ms or 0) - idle_ms > _TELLING_HOP_MS:
        yield f"the switches added {hop_ms:.2f} ms to a hop, and {idle_ms:.2f} ms in the profile"
