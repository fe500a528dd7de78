"""Load a workload, and hold its arrivals against what they should follow."""

import pickle
import shutil

import numpy as np
from helpers import line, write_scenario
from scipy import stats

from rqsafe.scenarios import load_scenario

LEVEL = 1e-3


def load_workload(folder, files=(), *, topology=None, overrides=(), **workload):
    """On the line a, b, c unless `topology` says otherwise. The scenario and its files go into `in`."""
    home = folder / "in"
    home.mkdir(exist_ok=True)
    for name, content in dict(files).items():
        (home / name).parent.mkdir(exist_ok=True)
        (home / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    topology = topology or {}
    topology = topology if "name" in topology else line("a", "b", "c") | topology
    path = write_scenario(home, topology=topology, instances=[], workload=workload)
    return load_scenario(path, overrides=overrides)


def times_ms(scenario, ingress=None):
    return np.array([each.arrival_ms for each in scenario.requests() if ingress in (None, each.ingress)])


def fits(counts, expected):
    """A chi-squared test of Poisson counts, which holds their total to account too."""
    counts, expected = np.ravel(counts), np.ravel(expected)
    if counts[expected == 0].any():
        return False
    counts, expected = counts[expected > 0], expected[expected > 0]
    return stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts)) > LEVEL


def has_note(scenario, text):
    return any(text in note for note in scenario.notes)


def assert_repeats_without_its_files(scenario, folder):
    """Both from what a run saves, and from what a study sends to a worker."""
    requests, saved = list(scenario.requests()), folder / "saved"
    shutil.rmtree(folder / "in")
    saved.mkdir()
    for name, text in scenario.files().items():
        (saved / name).write_bytes(text.encode())
    again, sent = load_scenario(saved / "scenario.yaml"), pickle.loads(pickle.dumps(scenario))
    assert list(again.requests()) == list(sent.requests()) == requests
    assert again.request_count == len(requests) > 0
    assert sent.fingerprint() == scenario.fingerprint()
    assert again.infrastructure.cross_traffic == scenario.infrastructure.cross_traffic
    return again
