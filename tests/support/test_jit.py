import os
import subprocess
import sys

from helpers import ROOT

SCRIPT = """
from ecg_gan.support.jit import cached_jit

@cached_jit(nogil=True)
def double(number):
    return 2 * number

print(double(21), len(double.signatures))
"""


def test_a_function_compiles_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in place of the folder stops root as well
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    output = subprocess.check_output([sys.executable, tmp_path / "script.py"], env=environment, text=True)
    assert output.split() == ["42", "1"]


def test_no_other_module_asks_numba_for_a_cache():
    users = [path.name for path in (ROOT / "ecg_gan").rglob("*.py") if "cache=True" in path.read_text()]
    assert users == ["jit.py"]
