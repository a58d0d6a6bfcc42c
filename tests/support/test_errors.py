import ast
import re

import pytest
from helpers import ROOT, front_end_set_to

from ecg_gan.support.errors import setting
from ecg_gan.support.progress import format_count


@pytest.mark.parametrize(
    ("front_end", "expected"),
    [("command", "--split row"), ("python", 'split="row"'), ("page", '"Split by: row"')],
)
def test_a_setting_is_named_as_its_reader_gives_it(front_end, expected):
    with front_end_set_to(front_end):
        assert setting("split", "row") == expected


def test_a_rate_is_shown_as_a_number_that_python_would_accept():
    with front_end_set_to("python"):
        assert [setting("rate", rate) for rate in (200.0, 62.5)] == ["rate=200", "rate=62.5"]


def test_the_library_names_a_flag_only_as_part_of_a_whole_command():
    front_ends = ("cli", "server.py", "main.py", "__main__.py", "delineator.py")
    texts = [
        node.value
        for path in (ROOT / "ecg_gan").rglob("*.py")
        if not set(front_ends) & set(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    assert len(texts) > 1000 and not [text for text in texts if re.search("--[a-z]", text) and "ecg-gan " not in text]


def test_plurals():
    assert [format_count(2, noun) for noun in ("epoch", "batch")] == ["2 epochs", "2 batches"]
