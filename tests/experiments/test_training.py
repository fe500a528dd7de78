"""Training, and the files of weights."""

import json
import subprocess
import sys

import pytest
from helpers import rqsafe, rqsafe_json

from rqsafe.experiments import train_model
from rqsafe.experiments.training import cases
from rqsafe.orchestrator.policies.registry import MODELS
from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.scenarios.plugins.weights_file import SHIPPED, read_model, shipped_model

USE = {
    "reranker": "orchestrator.reranker=on",
    "drl-ddqn": "orchestrator.policy=drl-ddqn",
    "gnn-dag": "orchestrator.policy=gnn-dag",
}
NEEDS_TORCH = "training needs PyTorch: make setup-train"


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_a_short_training_learns_and_its_file_runs(tmp_path, simulate, model):
    pytest.importorskip("torch", reason=NEEDS_TORCH)
    provenance = rqsafe_json("train", model, "--effort", 0.03, "--out", tmp_path)
    own = simulate("action-rich", USE[model], f"orchestrator.weights={provenance['path']}")
    assert (
        own.summary["weights"] == read_model(tmp_path / f"{model}.json").digest != shipped_model(model).digest
    )

    # A trained network with its output negated makes the worst choice that it knows.
    data = json.loads((tmp_path / f"{model}.json").read_text())
    last = list(data["weights"])[-1]
    data["weights"][last] = [-value for value in data["weights"][last]]
    (tmp_path / "negated.json").write_text(json.dumps(data))
    negated = simulate("action-rich", USE[model], f"orchestrator.weights={tmp_path}/negated.json")
    if model == "reranker":
        assert own.summary["budget_use_mean"] < negated.summary["budget_use_mean"]
    else:
        assert own.summary["accepted"] > 30 + negated.summary["accepted"]

    (tmp_path / f"{model}.json").unlink()
    again = simulate(own.folder / "scenario.yaml")
    assert (again.folder / "traces.jsonl").read_bytes() == (own.folder / "traces.jsonl").read_bytes()


def test_training_repeats_exactly(tmp_path):
    pytest.importorskip("torch", reason=NEEDS_TORCH)
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        train_model("drl-ddqn", tmp_path / name, seed=seed, effort=0.002)
    a, b, c = (read_model(tmp_path / name).digest for name in "abc")
    assert a == b != c


def test_the_online_network_chooses_and_the_target_network_values():
    torch = pytest.importorskip("torch", reason=NEEDS_TORCH)
    from rqsafe.experiments.training.ddqn import double_q_targets

    def network(*weights):
        return {"w1": torch.eye(2), "b1": 0, "w2": torch.eye(2), "b2": 0, "w3": torch.tensor(weights)}

    options = torch.tensor([[[1.0, 0], [0, 1], [9, 9]]] * 2)  # The third is padding.
    targets = double_q_targets(network(2.0, 1), network(3.0, 7), torch.ones(2), options, torch.tensor([2, 0]))
    assert targets.tolist() == [1 + 3, 1]


@pytest.mark.parametrize("model", MODELS)
def test_shipped_weights_saw_no_test_seed_or_network(model):
    provenance = json.loads((SHIPPED / f"{model}.json").read_text())["provenance"]
    training, validation = provenance["training_seeds"], provenance["validation_seeds"]
    assert 100_000 < training[0] <= training[1] < validation[0]
    assert (training[0], validation[0]) == (cases.TRAINING_SEEDS[0], cases.VALIDATION_SEEDS[0])
    assert not {"aarnet", "abvt", "aconet"} & set(provenance["topologies"].lower().split())


def test_without_pytorch_inference_works_and_training_says_what_to_install(tmp_path):
    def run(*arguments):
        script = """
from importlib.machinery import PathFinder
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name == "torch" else find(name, *rest)
from rqsafe.cli import main
main()
"""
        return subprocess.run(
            [sys.executable, "-c", script, *arguments], cwd=tmp_path, capture_output=True, text=True
        )

    assert [
        run("run", "w1", "--set", use, "--set", "workload.requests=4").returncode for use in USE.values()
    ] == [0] * 3
    result = run("train", "gnn-dag")
    assert (result.returncode, "rqsafe[train]" in result.stderr) == (2, True)


def test_training_overwrites_nothing(tmp_path):
    (tmp_path / "gnn-dag.json").write_text("mine")
    assert rqsafe("train", "gnn-dag", cwd=tmp_path).returncode == 2
    assert (tmp_path / "gnn-dag.json").read_text() == "mine"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(format=2), "has format 2"),
        (lambda data: data.update(model=["x"]), "holds no model"),
        (lambda data: data["weights"].pop("score"), "'score' are missing"),
        (lambda data: data["weights"]["score"].pop(), "of shape"),
        (lambda data: data["weights"]["score"].__setitem__(0, float("nan")), "finite numbers"),
    ],
)
def test_damaged_weights_are_refused(tmp_path, change, message):
    data = json.loads(shipped_model("gnn-dag").text)
    change(data)
    (tmp_path / "w.json").write_text(json.dumps(data))
    with pytest.raises(ScenarioError, match=message):
        load_scenario("w1", policy="gnn-dag", overrides=[f"orchestrator.weights={tmp_path}/w.json"])
