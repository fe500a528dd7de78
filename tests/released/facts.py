"""What users can get out of stored files, through public names alone, so that any release can answer."""

import json
import tempfile
from hashlib import sha256

from rqsafe.scenarios import load_scenario
from rqsafe.testbed import Run, run_scenario, validate_run

MODELS = ("reranker", "drl-ddqn", "gnn-dag")
TABLES = ("requests", "packets", "visits", "telemetry", "events", "repairs", "rules", "links")
_REQUEST = "id edges budget_ms arrival_ms ingress egress packets rate_pps spacing priority duration_ms"


def plain(value):
    return json.loads(json.dumps(value, default=dict))


def digest(value):
    return sha256(json.dumps(value, default=dict).encode()).hexdigest()[:16]


def simulate(scenario, read):
    with tempfile.TemporaryDirectory() as folder:
        return read(run_scenario(scenario, folder))


def of_scenario(scenario):
    """Its network, its instances, its requests, and the draws of its first background jobs."""
    infrastructure = scenario.infrastructure
    network = infrastructure.topology
    instances = [
        (each.id, each.type.name, each.node, each.warm, each.backlog, each.background_pps)
        for each in infrastructure.instances.values()
    ]
    requests = [
        [each.vnfs, *(getattr(each, key) for key in _REQUEST.split())] for each in scenario.requests()
    ]
    return {
        "network": digest([network.nodes, network.links, network.demands, infrastructure.node_cpu]),
        "instances": digest(instances),
        "requests": digest(requests),
        "background": simulate(scenario, _early_background),
    }


def _early_background(run):
    """When a job comes does not depend on the policy, whose defaults may get better."""
    visits = (each for each in run.visits() if not each.request and each.arrive_ms < 20)
    return digest(sorted((each.instance, each.seq, each.arrive_ms) for each in visits))


def of_run(folder):
    run = Run(folder)
    return {
        "rows": {name: digest(list(getattr(run, name)())) for name in TABLES},
        "traces": digest([*run.traces(), *run.replans()]),
        "validation": plain(validate_run(folder)),
        "scenario": of_scenario(run.scenario),
    }


def of_own_policy(path):
    """The options that it is given, and its packets, which hold every service time and gap."""
    return simulate(
        load_scenario(path),
        lambda run: {"options": next(run.traces())["options"], "packets": digest(list(run.packets()))},
    )


def of_weights(scenario, path):
    """The re-ranker works inside RQ-SAFE, whose defaults may get better, so it need only load."""
    is_baseline = path.stem != "reranker"
    overrides = {"orchestrator.weights": str(path), "workload.requests": 40, "events": []}
    overrides |= {"orchestrator.policy": path.stem} if is_baseline else {"orchestrator.reranker": "on"}

    def read(run):
        decisions = [(each.get("placement"), each.get("edges")) for each in run.traces()]
        return {"weights": run.summary["weights"], "decisions": digest(decisions) if is_baseline else None}

    return simulate(load_scenario(scenario, overrides=overrides), read)


def questions(folder):
    """Each question about a release's folder, by name."""
    inputs = folder / "inputs"
    return {
        "generated scenario": lambda: of_scenario(load_scenario(inputs / "generated.yaml")),
        "scenario of files": lambda: of_scenario(load_scenario(inputs / "files.yaml")),
        "named network": lambda: of_scenario(
            load_scenario(inputs / "generated.yaml", topology="polska", overrides={"events": []})
        ),
        "simulated run": lambda: of_run(folder / "simulated"),
        "emulated run": lambda: of_run(folder / "emulated"),
        "own policy": lambda: of_own_policy(inputs / "files.yaml"),
        "own policy, from its run": lambda: of_own_policy(folder / "emulated" / "scenario.yaml"),
    } | {
        f"weights of {model}": lambda model=model: of_weights(
            inputs / "generated.yaml", folder / "weights" / f"{model}.json"
        )
        for model in MODELS
    }
