"""Seeds as people write them."""

import re

DEFAULT_SEEDS = (831, 832, 833)
_MAX_SEEDS = 100_000


def parse_seeds(text: str) -> list[int]:
    """`831-860`, `1,2,7-9`, or a single seed."""
    seeds: list[int] = []
    for part in re.split(r"[,\s]+", re.sub(r"\s*(-|\.\.)\s*", "-", text.strip())):
        match = re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", part, re.ASCII)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span:
            raise ValueError("seeds are written as 831-860 or 1,2,7-9")
        if len(seeds) + len(span) > _MAX_SEEDS:
            raise ValueError(f"a study may have {_MAX_SEEDS:,} seeds")
        seeds += span
    return list(dict.fromkeys(seeds))
