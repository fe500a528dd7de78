"""Teach the message-passing scorer to rank a stage's options by what each really leads to."""

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from rqsafe.orchestrator.policies.baselines.gnn import (
    OPTION_FEATURES,
    SHAPES,
    Graph,
    costs,
    encode_options,
    encode_request,
    pass_messages,
)
from rqsafe.orchestrator.policies.mlp import Array, Weights
from rqsafe.orchestrator.policies.partial import PartialPlacement, advance, look_ahead

from .cases import MAX_POOL, Case, OnProgress, placement_cost_ms
from .fitting import Learner, ranking_loss, tensor

METHOD = "supervised: each option is labelled with the cost of completing the plan by a look-ahead search"

_STEPS = 12_000
_BATCH = 64
_CHECKPOINTS = 10
_STRAY_SHARE = 0.2  # Of the steps, so that the scorer also meets plans that began badly.


class _Example(NamedTuple):
    graph: Graph
    options: Any  # Stages by instances by features.
    costs_ms: Any  # Stages by instances.


def fit(
    cases: Sequence[Case], effort: float, rng: random.Random, on_progress: OnProgress
) -> Iterator[Weights]:
    by_shape = defaultdict(list)
    for number, case in enumerate(cases):
        on_progress("labelling", number / len(cases))
        if example := _label(case, rng):
            by_shape[case.request.dag.order, case.request.edges].append(example)
    groups = [_stack(examples) for examples in by_shape.values()]
    steps = max(_CHECKPOINTS, round(_STEPS * effort))
    learner = Learner(SHAPES, steps, rate=5e-3)
    for step in range(steps):
        on_progress("learning", step / steps)
        graph, options, costs_ms = rng.choices(groups, [len(group.options) for group in groups])[0]
        rows = torch.randint(len(options), (_BATCH,))
        batch = Graph(
            graph.dag,
            {vnf: each[rows] for vnf, each in graph.pairs.items()},
            {edge: each[rows] for edge, each in graph.paths.items()},
        )
        by_vnf = pass_messages(learner.tensors, batch, torch)
        states = torch.stack([by_vnf[vnf] for vnf in graph.dag.order], 1)
        learner.step(ranking_loss(costs(learner.tensors, states, options[rows], torch), costs_ms[rows]))
        if (step + 1) % (steps // _CHECKPOINTS) == 0:
            yield learner.arrays()


def _label(case: Case, rng: random.Random) -> _Example | None:
    partial, teacher = PartialPlacement(*case), look_ahead(*case)
    features = np.zeros((len(case.request.vnfs), MAX_POOL, OPTION_FEATURES))
    costs_ms = np.full(features.shape[:2], np.inf)
    for stage in range(len(features)):
        if not (options := partial.options()):
            return None
        places, features_here = encode_options(partial, options)
        features[stage, places] = features_here
        costs_ms[stage, places] = here_ms = [
            placement_cost_ms(advance(partial.take(o), teacher)) for o in options
        ]
        partial = partial.take(
            rng.choice(options) if rng.random() < _STRAY_SHARE else options[int(np.argmin(here_ms))]
        )
    return _Example(encode_request(*case), features, costs_ms)


def _stack(examples: Sequence[_Example]) -> _Example:
    def fill(array: Array, axes: int) -> Array:
        # A repeated instance changes no minimum, so it needs no mask.
        widths = [(0, (MAX_POOL - size) * (axis < axes)) for axis, size in enumerate(array.shape)]
        return np.pad(array, widths, mode="edge")

    first = examples[0].graph
    graph = Graph(
        first.dag,
        {vnf: tensor([fill(each.graph.pairs[vnf], 1) for each in examples]) for vnf in first.pairs},
        {edge: tensor([fill(each.graph.paths[edge], 2) for each in examples]) for edge in first.paths},
    )
    return _Example(
        graph, tensor([each.options for each in examples]), tensor([each.costs_ms for each in examples])
    )
