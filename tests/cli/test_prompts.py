import subprocess
import sys

import pytest
from helpers import random_signals

from ecg_gan.io.tables.write import write_table

ASKING = """
import sys
from ecg_gan.cli import main
try:
    main(sys.argv[1:])
finally:
    print("loaded:", {"torch", "pandas"} & set(sys.modules))
"""


@pytest.mark.usefixtures("undrawn")
def test_the_first_question_comes_before_torch_is_loaded(cli, workspace):
    cli("train", "--class", 2, "--recipe", "paper", "--steps", 1)
    for verb in ("train", "generate", "evaluate"):
        command = [sys.executable, "-c", ASKING, verb, "--workdir", workspace.root]
        out = subprocess.run(command, input="", capture_output=True, text=True).stdout
        assert "Premature ventricular" in out and f"Class to {verb}" in out and "loaded: set()" in out


def test_a_table_that_was_edited_is_asked_about_as_it_now_is(cli, tmp_path):
    path = write_table(tmp_path / "t.csv", [random_signals()], {}).path
    path.write_text(path.read_text().replace("ATTR", "Fabry"))
    out = cli("train", "--data", path, status=2).out
    assert "Fabry" in out and "ATTR" not in out
