"""The table of docs/results/link-model.md that compares one link with theory. `make test-ns3` prints it."""

from statistics import fmean

import pytest
from link_theory import md1_wait_ms, measure_md1, measure_mm1k, mm1k_loss_and_stay_ms
from scipy import stats

SEEDS, PACKETS, SIZE_CLASSES = range(101, 111), 400_000, 500


def check(name, values, expected):
    """It prints the 95% interval. With so many figures, it fails only outside that of 99.9%."""
    mean, error = fmean(values), stats.sem(values)
    shown, allowed = stats.t.ppf([0.975, 0.9995], len(values) - 1) * error
    print(f"\n{name}: theory {expected:.4f}, simulated {mean:.4f} ± {shown:.4f}", end="")
    assert abs(mean - expected) <= allowed < 0.06 * expected


@pytest.mark.parametrize("load", [0.3, 0.7, 0.9])
def test_md1(scenario, load):
    waits_ms = [measure_md1(scenario, seed, load, PACKETS) for seed in SEEDS]
    check(f"M/D/1, load {load}, wait in ms", waits_ms, md1_wait_ms(load))


@pytest.mark.parametrize(("load", "room"), [(0.7, 1), (0.9, 5), (1.3, 10)])
def test_mm1k(scenario, load, room):
    runs = [measure_mm1k(scenario, seed, load, room, PACKETS, SIZE_CLASSES) for seed in SEEDS]
    expected = mm1k_loss_and_stay_ms(load, room)
    for number, name in enumerate(("loss", "stay in ms")):
        check(f"M/M/1/{room}, load {load}, {name}", [run[number] for run in runs], expected[number])
