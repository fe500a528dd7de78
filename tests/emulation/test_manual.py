"""The manual's commands that need root."""

import pytest
from manual import PAGES, follow, needs_root, page_name

EXPECTED = {
    "docs/guides/forecast.md": ["Forecast error, p95", "Report:"],
    "docs/guides/live.md": ["2 received", "pings: deleted"],
    "docs/guides/own-vnf.md": ["service_ms:", "Delivered"],
    "docs/tutorial.md": ["Measured against the simulator, 20 packets"],
    "docs/guides/emulation.md": ["the link between 'edge' and 'office' takes"],
}

WITH_ROOT = [*filter(needs_root, PAGES)]
assert EXPECTED.keys() <= set(map(page_name, WITH_ROOT)), "a page has moved, or has lost its commands"


SLOW = ("forecast.md", "own-vnf.md")  # The tests beside this one run the same commands.


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.name in SLOW)) for page in WITH_ROOT],
    ids=page_name,
)
def test_the_commands_run(page, tmp_path, engine, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", engine[1]["DOCKER_HOST"])
    printed = follow(page, tmp_path, as_root=True)
    assert [text for text in EXPECTED.get(page_name(page), ()) if text not in printed] == []
