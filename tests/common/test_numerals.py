"""The patterns for a number with a unit, on the texts about which they must disagree."""

import pytest

from rqsafe.common.numerals import NUMBER_TO_CONVERT, NUMERIC_ATTRIBUTE, NUMERIC_CELL, PLAIN_NUMBER


@pytest.mark.parametrize(
    ("text", "patterns"),
    [
        ("-1.5e3", [PLAIN_NUMBER, NUMBER_TO_CONVERT, NUMERIC_CELL, NUMERIC_ATTRIBUTE]),
        (".5 µs", [NUMBER_TO_CONVERT, NUMERIC_CELL, NUMERIC_ATTRIBUTE]),
        ("1.234,5 km", [NUMBER_TO_CONVERT, NUMERIC_CELL]),
        (",5", [NUMBER_TO_CONVERT]),
        ("1.3.2024", [NUMERIC_CELL]),
        ("10 Gbit/s", [NUMBER_TO_CONVERT, NUMERIC_CELL, NUMERIC_ATTRIBUTE]),
        ("node7", []),
    ],
)
def test_which_patterns_take_a_text_for_a_number(text, patterns):
    every = (PLAIN_NUMBER, NUMBER_TO_CONVERT, NUMERIC_CELL, NUMERIC_ATTRIBUTE)
    assert [pattern for pattern in every if pattern.fullmatch(text)] == patterns
