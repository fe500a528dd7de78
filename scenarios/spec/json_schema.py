"""The JSON Schema of a scenario, for editors. `rqsafe schema` prints it."""

from typing import Any

from .schema import RequestFileSpec, ScenarioSpec, Section


def scenario_schema() -> dict[str, Any]:
    schema = ScenarioSpec.model_json_schema()
    _allow_short_classifier(schema["$defs"]["RequestSpec"])
    samples = schema["$defs"]["TypeSpec"]["properties"]["samples"]
    samples["anyOf"][:0] = {"type": "string"}, {"type": "array", "items": {"type": "number"}}
    _allow_short_demand(schema["$defs"])
    schema["properties"]["requests"]["anyOf"].insert(0, RequestFileSpec.model_json_schema())
    schema = dict(_as_written(schema))
    for key in ("topology", "requests"):
        schema["properties"][key] = {"anyOf": [{"type": "string"}, schema["properties"][key]]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "An rqsafe scenario"} | schema


def section_schema(kind: type[Section]) -> dict[str, Any]:
    """One that stands alone, without references."""
    schema = kind.model_json_schema()
    definitions = schema.pop("$defs", {})
    _allow_short_classifier(schema)

    def inline(part: Any) -> Any:
        if isinstance(part, dict):
            whole = definitions[part["$ref"].rpartition("/")[2]] if "$ref" in part else part
            return {key: inline(value) for key, value in whole.items()}
        return list(map(inline, part)) if isinstance(part, list) else part

    return dict(inline(schema))


def _allow_short_classifier(section: dict[str, Any]) -> None:
    if classifier := section["properties"].get("classifier"):
        classifier["anyOf"].insert(0, {"type": "string"})


def _allow_short_demand(sections: dict[str, Any]) -> None:
    workload, rates = sections["WorkloadSpec"]["properties"], sections["RatesSpec"]["properties"]
    for key in (workload["arrivals"], workload["rates"], sections["TopologySpec"]["properties"]["demands"]):
        key["anyOf"].insert(0, {"type": "string"})
    workload["rates"]["anyOf"].insert(0, {"type": "array"})
    values = rates["values"]["anyOf"][0]
    values["items"] = {"anyOf": [{"type": "number"}, {"type": "array"}, values["items"]]}


def _as_written(schema: Any) -> Any:
    """Allow what a file may write more briefly than the model holds it."""
    if isinstance(schema, list):
        return list(map(_as_written, schema))
    if not isinstance(schema, dict):
        return schema
    schema = {key: _as_written(value) for key, value in schema.items() if key != "title"}
    if schema.get("type") == "string" and "enum" not in schema:
        schema["type"] = ["string", "number", "boolean"]  # A node may be called 1 or NO.
    elif schema.get("type") == "object":
        schema["type"] = ["object", "null"]
    if "propertyNames" in schema:
        del schema["propertyNames"]
    return schema
