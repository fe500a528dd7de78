"""A run's summary and its validation, as short tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .output import ms, percent, print_rows

_LINKS_SHOWN = 5


def print_summary(summary: Mapping[str, Any]) -> None:
    how = "simulated"
    if summary["mode"] == "emulate":
        speed = "native speed" if summary.get("cpu") == "native" else f"time scale {summary['time_scale']:g}"
        how = f"emulated ({summary['runtime']}, {summary['datapath']} datapath, {speed})"
    print(f"{summary['scenario']}: {summary['policy']}, seed {summary['seed']}, {how}\n")
    rejections = _listed(summary["rejections"])
    rows = [
        ("Requests", f"{summary['arrivals']}", f"rejected: {rejections}" if rejections else ""),
        (
            "Accepted",
            f"{summary['accepted']} ({percent(summary['accepted_ratio'], 0)})",
            f"{summary['reordered']} reordered, {summary['cold_started']} cold-started",
        ),
        (
            "Delivered",
            f"{summary['delivered']} ({percent(summary['delivered_ratio'], 0)})",
            f"broken promises: {percent(summary['broken_promise_ratio'], 0)} of the accepted"
            + (f"; {silent} sent nothing" if (silent := summary["sent_nothing"]) else ""),
        ),
        ("Packets", f"{summary['packets_sent']}", f"{summary['packets_lost']} lost"),
        ("Predicted delay", ms(summary["predicted_ms_mean"]), "mean over accepted requests"),
        (
            "Measured delay",
            ms(summary["measured_ms_mean"]),
            f"first packets alone: {ms(summary['first_packet_delay_ms_mean'])}",
        ),
    ]
    if summary.get("warm_up_ms"):
        left_out = f"requests of the first {summary['warm_up_ms'] / 1000:,.12g} s are left out"
        rows.insert(0, ("Warm-up", f"{summary['warm_up_requests']}", left_out))
    if summary.get("instances_mean") is not None:
        span_s = (summary["cost_until_ms"] - summary["cost_from_ms"]) / 1000
        for name, key, form in (("Instances", "instances", "d"), ("CPU held", "cpu_held", ".1f")):
            peak = f"mean over {span_s:.3f} s; peak {summary[f'{key}_peak']:{form}}"
            rows.append((name, f"{summary[f'{key}_mean']:.1f}", peak))
    if (ratio := summary.get("revenue_cost_ratio")) is not None:
        totals = "revenue {revenue:,.2f} over cost {cost:,.2f}, in resources times seconds"
        rows.append(("Revenue to cost", f"{ratio:.3f}", totals.format_map(summary)))
    rows += _action_rows(summary)
    if "link_drops" in summary:
        rows += _link_rows(summary)
    if any(summary["repairs"].values()):
        outcomes = _listed(summary["repairs"])
        lost = f"{summary['packets_lost_to_outages']} packets lost to outages"
        rows.append(("Time to repair", ms(summary["repair_ms_mean"]), f"mean; requests {outcomes}; {lost}"))
    if "optimality_gap" in summary:
        feasible = f"{summary['feasible_rejections']} rejections had a feasible plan"
        rows.append(("Optimality gap", percent(summary["optimality_gap"]), f"mean; {feasible}"))
    if validation := summary.get("validation"):
        print_rows([*rows, *_error_rows(validation), *_decision_rows(validation)])
        _print_verdict(validation)
    else:
        print_rows(rows)


def print_validation(validation: Mapping[str, Any]) -> None:
    steps = ", ".join(f"{step} {ms(error)}" for step, error in validation["step_error_ms_p95"].items())
    if is_native := "forecast" in validation:
        print("Measured against the forecast, which was simulated before the run")
    else:
        print(f"Measured against the simulator, {validation['packets_compared']} packets")
    print_rows(
        [
            *_error_rows(validation),
            *([] if is_native else [("Step error", "p95", steps)]),
            ("Wrong paths", str(validation["ways"]["faults"]), ""),
            ("Wrong counters", str(validation["counters"]["faults"]), ""),
            ("Wrong links", str(len(validation["wrong_links"])), ""),
            *_decision_rows(validation),
        ]
    )
    if forecast := validation.get("forecast"):
        _print_forecast_parts(forecast)
    if (queues := validation.get("link_queues")) and queues["links"]:
        _print_link_queues(queues["links"])
    prediction = validation["prediction"]
    if "total" in prediction:
        print("\nMeasured against the orchestrator's prediction, means over requests")
        rows = [
            (name, ms(part["predicted_ms"]), ms(part["measured_ms"]), ms(part["error_ms"], "+"))
            for name, part in prediction.items()
            if isinstance(part, dict)
        ]
        print_rows([("", "predicted", "measured", "difference"), *rows])
        ages = (ms(prediction[f"telemetry_age_ms_{rank}"]) for rank in ("p50", "p95"))
        print("The oldest telemetry behind a plan was {} old at the median, {} at p95.".format(*ages))
    if settings := validation["suggested"]["orchestrator"]:
        print("\nSuggested for the scenario")
        print("orchestrator: {" + ", ".join(f"{key}: {value:g}" for key, value in settings.items()) + "}")
    _print_verdict(validation)


def _action_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    if not any((actions := summary.get("actions", {})).values()):
        return
    done = {key: actions[key] for key in ("moves", "starts", "stops")}
    idle = f"; {actions['unchanged']} more changed nothing" if actions["unchanged"] else ""
    yield "Actions done", str(sum(done.values())), _listed(done) + idle
    if actions["refused"]:
        yield "Actions refused", str(actions["refused"]), _listed(summary["refusals"])


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items())


def _link_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    if (mean := summary.get("reserved_mbps_mean")) is not None:
        peak = f"mean over all links together; peak {summary['reserved_mbps_peak']:.2f}"
        yield "Bandwidth held", f"{mean:.2f} Mbit/s", peak
    for name, key, words in (
        ("Fullest link", "link_reserved_share", "mean reserved, of whichever is fullest"),
        ("Busiest link", "link_busy_share", "mean load at decisions, of whichever is busiest"),
    ):
        share, peak = (percent(summary.get(f"{key}_{which}"), 1) for which in ("mean", "peak"))
        yield name, share, f"{words}; peak {peak}"
    drops = f"of the requests' packets; {summary['link_drops']} drops, background traffic included"
    yield "Lost at links", str(summary["packets_lost_at_links"]), drops


def _print_link_queues(links: Sequence[Mapping[str, Any]]) -> None:
    """Those that dropped most, and then those with the longest waiting."""
    fullest = sorted(
        links, key=lambda each: (-each["dropped"]["measured"], -(each["waiting_ms"]["measured"] or 0))
    )
    rows = [
        (
            f"{each['source']} -> {each['target']}",
            *(ms(each["waiting_ms"][side]) for side in ("measured", "replayed")),
            *(str(each["dropped"][side]) for side in ("measured", "replayed")),
        )
        for each in fullest[:_LINKS_SHOWN]
    ]
    print(f"\nLink queues against the simulator, the fullest {len(rows)} of {len(links)}")
    print_rows([("", "mean waiting", "simulated", "drops", "simulated"), *rows])


def _print_forecast_parts(forecast: Mapping[str, Any]) -> None:
    def row(name: str, times_ms: Mapping[str, float], drift: float | None = None) -> tuple[str, ...]:
        return (
            name,
            ms(times_ms["forecast"]),
            ms(times_ms["measured"]),
            "" if drift is None else f"{drift:+.1%}",
        )

    rows: list[tuple[str, ...]] = [("", "forecast", "measured", "drift of CPU time")]
    for name, function in forecast["functions"].items():
        rows += [row(f"{name}: service", function["service_ms"], function["drift"])]
        rows += [row(f"{name}: handling", function["handling_ms"])]
    print(f"\nMeans for one packet; the busiest instance had a load of {percent(forecast['load'], 0)}")
    print_rows([*rows, row("switches, for a hop", forecast["segment_ms"])])


def _forecast_rows(forecast: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    for name in ("mean", "p95"):
        error, undrifted = (_signed(forecast[f"{name}_error{ending}"]) for ending in ("", "_without_drift"))
        measured, expected = (ms(forecast[side][f"{name}_ms"]) for side in ("measured", "forecast"))
        yield (
            f"Forecast error, {name}",
            error,
            f"{measured} for {expected}; without the host's drift {undrifted}",
        )


def _signed(share: float | None) -> str:
    return "-" if share is None else f"{share:+.1%}"


def _error_rows(validation: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    if "forecast" in validation:
        return [*_forecast_rows(validation["forecast"])] if validation["forecast"] else []
    return [
        (
            f"{what.capitalize()} error",
            percent(validation[f"{what}_error_p50"]),
            f"median, against the simulator; p95 {percent(validation[f'{what}_error_p95'])}",
        )
        for what in ("packet", "request")
    ]


def _decision_rows(validation: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    if (decisions := validation.get("decisions")) and decisions["is_checked"]:
        yield (
            "Same decisions",
            "{repeated} of {recorded}".format_map(decisions),
            "from the recorded snapshots",
        )
    elif decisions:
        yield "Same decisions", "-", "not made again; for a policy's file: rqsafe validate --run-own-policy"


def _print_verdict(validation: Mapping[str, Any]) -> None:
    print(f"\nVerdict: {validation['verdict']}")
    for cause in validation["causes"]:
        print(f"  - {cause}")
    for warning in validation["warnings"]:
        print(f"  Note: {warning}.")
    if time_scale := validation["suggested_time_scale"]:
        print(f"  If the host's timing is at fault, try --time-scale {time_scale}.")
