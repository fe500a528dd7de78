"""Text files of columns in sections, each of which says how many rows it has."""

import re
from collections.abc import Mapping

from rqsafe.common.text import InputError
from rqsafe.topologies.meaning.listing import check_size

Section = list[tuple[str, list[str]]]  # Each row's place, and its words.


def read_sections(text: str, source: str, openings: Mapping[str, str], *, headers: int = 0) -> list[Section]:
    """The nodes' section, then the links'.

    `openings` has each section's name, and the pattern of its first line, which captures the row count.
    That count does not include the section's header lines, of which there are `headers`.
    """
    sections: dict[str, Section] = {}
    counts: dict[str, int] = {}
    rows: Section = []  # What stands above the first section is not kept.
    for number, line in enumerate(text.splitlines(), 1):
        line = line.strip(" \t\0")
        for name, pattern in openings.items():
            if name not in sections and (match := re.match(pattern, line)):
                rows, counts[name] = sections.setdefault(name, []), int(match[1])
                check_size(source, *(counts.get(each, 0) for each in openings))
                break
        else:
            rows += [(f"{source}:{number}", line.split())] if line else []
    for name in openings:
        if name not in sections:
            raise InputError(f"{source}: there is no section {name}; is the file cut short?")
        if (listed := len(sections[name]) - headers) != counts[name]:
            raise InputError(
                f"{source}: the section {name} promises {counts[name]} rows, and has {max(0, listed)}; "
                "is the file cut short?"
            )
    return [sections[name] for name in openings]
