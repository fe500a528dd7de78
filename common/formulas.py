"""Keep a spreadsheet from running a name in one of our CSV files as a formula."""

import re

# A spreadsheet in another locale also starts a cell after a semicolon or a tab.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
# A text that starts with apostrophes is escaped too, so that removing one apostrophe always restores it.
_BEFORE_A_FORMULA = r"""(?='*+[ "]*+[=+\-@\t\r＝＋－＠])"""
_FORMULA = re.compile(_CELL_START + _BEFORE_A_FORMULA)
_ESCAPE = re.compile(f"{_CELL_START}'{_BEFORE_A_FORMULA}")


def escape_formula(text: str) -> str:
    """An apostrophe makes a spreadsheet show what follows as text."""
    return _FORMULA.sub("'", text)


def unescape_formula(text: str) -> str:
    return _ESCAPE.sub("", text) if "'" in text else text
