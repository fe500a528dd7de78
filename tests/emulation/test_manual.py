"""The manual's commands that need root."""

import pytest
from manual import PAGES, follow, needs_root

EXPECTED = {
    "live.md": ["2 received", "pings: deleted"],
    "own-vnf.md": ["service_ms:", "Delivered"],
    "tutorial.md": ["Measured against the simulator, 20 packets"],
    "validation.md": ["the link between 'edge' and 'office' takes"],
}


@pytest.mark.parametrize("page", [*filter(needs_root, PAGES)], ids=lambda page: page.name)
def test_the_commands_run(page, tmp_path, engine, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", engine[1]["DOCKER_HOST"])
    printed = follow(page, tmp_path, as_root=True)
    assert [text for text in EXPECTED.get(page.name, ()) if text not in printed] == []
