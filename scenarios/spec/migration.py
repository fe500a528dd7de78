"""Read the scenario of a run that release 0.1.0 saved as that release meant it."""

from typing import Any

from rqsafe.orchestrator.model.settings import UNTUNED_COST

from .yaml_file import Quoted, map_scalars, typed

# Such a file is recognised by having all these keys, which nobody writes by hand, and no `time_origin`, which
# later releases always write.
_TOP_LEVEL = {"version", "name", "seed", "salt", "telemetry_ms", "emulation", "vnf_types", "swap_rules"}
_ORCHESTRATOR = {"policy_options", "underestimate_share", "cpu_window_ms", "detection_ms", "audit"}


def migrate(data: dict[str, Any]) -> list[str]:
    """Change the data in place, and say what was changed."""
    section = data.get("orchestrator")
    if "time_origin" in data or not isinstance(section, dict):
        return []
    if not (data.keys() >= _TOP_LEVEL and section.keys() >= _ORCHESTRATOR):
        return []
    data["time_origin"] = "zero"
    notes = []
    if "cost" not in section:
        section["cost"] = UNTUNED_COST._asdict()
        notes.append(
            "rqsafe 0.1.0 saved this scenario, so RQ-SAFE keeps the untuned cost of that release; "
            "for the tuned one, set orchestrator.cost={}"
        )
    quoted = section["policy_options"]
    section["policy_options"] = map_scalars(_without_single_quotes, quoted)
    if typed(section["policy_options"]) == typed(quoted):
        return notes
    return [
        *notes,
        "rqsafe 0.1.0 saved this scenario, and put the numbers and truth values of policy_options in single "
        "quotes; they are read without them, so write double quotes for text",
    ]


def _without_single_quotes(value: Any) -> Any:
    return str(value) if isinstance(value, Quoted) and value.style == "'" else value
