"""Let a release write its fixtures: sudo .venv/bin/python tests/released/pin.py tests/released/VERSION

That folder must hold `inputs/` and nothing else. Run this once, in a checkout of the release.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from facts import MODELS, questions

COMMANDS = [
    "run inputs/generated.yaml --out simulated",
    "run inputs/files.yaml --mode emulate --time-scale 40 --out emulated",
    "study inputs/study.yaml --jobs 1 --out study",
    *(f"train {model} --effort 0.02 --out weights/{model}.json" for model in MODELS),
]
DRAWN = shutil.ignore_patterns("*.png", "*.pdf", "report.html", "__pycache__")  # `rqsafe report` makes them.


def main(folder):
    # A run's folder names the place of its policy, which should not be anyone's checkout.
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(folder, scratch, dirs_exist_ok=True)
        Path(scratch, "weights").mkdir()
        for command in COMMANDS:
            subprocess.run([sys.executable, "-m", "rqsafe.cli", *command.split()], cwd=scratch, check=True)
        shutil.copytree(scratch, folder, dirs_exist_ok=True, ignore=DRAWN)
    answers = {name: ask() for name, ask in questions(folder).items()}
    (folder / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
