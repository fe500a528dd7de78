"""A VNF of your own: it masks card numbers, and drops any packet that holds a private key."""

import re

CARD = re.compile(rb"\b(?:\d[ -]?){12}(?=(?:\d[ -]?){4}\b)")


def process(payload: bytes) -> bytes | None:
    if b"PRIVATE KEY" in payload:
        return None
    # The length stays, so that TCP's sequence numbers still fit.
    return CARD.sub(lambda digits: re.sub(rb"\d", b"*", digits[0]), payload)
