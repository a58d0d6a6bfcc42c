import ast
import re

import pytest
from helpers import ROOT

from ecg_gan.support.errors import FRONT_END, setting
from ecg_gan.support.progress import format_count


@pytest.mark.parametrize(
    ("front_end", "expected"),
    [("command", "--split row"), ("python", 'split="row"'), ("page", '"Split by: row"')],
)
def test_a_setting_is_named_as_its_reader_gives_it(front_end, expected):
    token = FRONT_END.set(front_end)
    try:
        assert setting("split", "row") == expected
    finally:
        FRONT_END.reset(token)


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
