"""JSON in which a repeated key is a fault, and numbers stay text for the reader to judge."""

import json
import re
from typing import Any

from .text import InputError, check_json_depth

# An escape such as \ud83d is half of a character. Without its other half, the text cannot be saved.
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


def parse_json(text: str, source: str, first_line: int = 1) -> Any:
    place = f"{source}:{first_line}"
    check_json_depth(text, place)

    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        data = dict(pairs)
        if len(data) < len(pairs):
            seen: set[str] = set()
            key = next(key for key, _ in pairs if key in seen or seen.add(key))  # type: ignore[func-returns-value]
            raise InputError(f"{source if is_whole else place}: the key {key!r} is repeated; keep one")
        return data

    is_whole = "\n" in text.strip()
    try:
        data = json.loads(text, object_pairs_hook=mapping, parse_int=str, parse_float=str, parse_constant=str)
        if _SURROGATE.search(text):
            json.dumps(data, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        raise InputError(f"{source}:{first_line + error.lineno - 1}: not valid JSON: {error.msg}") from error
    except UnicodeError as error:
        raise InputError(f"{place}: a \\u escape is half of a character") from error
    return data
