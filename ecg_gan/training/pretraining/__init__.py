"""Two released commands, which lead to the top-level folder `pretraining`. That folder is not installed."""

import runpy
import sys
from pathlib import Path


def run_from_checkout(module: str) -> None:
    """Run `python -m MODULE` in the checkout that this file lies in, or else in the current folder."""
    for checkout in (Path(__file__).parents[3], Path.cwd()):
        if (checkout / "pretraining/beat_generator.py").is_file():
            sys.path.insert(0, str(checkout))
            runpy.run_module(module, run_name="__main__")
            return
    print(f"The code that builds the weights is not installed. In a checkout, run python -m {module}.", file=sys.stderr)
    sys.exit(2)
