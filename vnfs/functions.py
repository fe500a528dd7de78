"""The twelve toy functions. Each does small real work on a message; none is secure.

A function returns the message to pass on, or None to drop it. Two functions that an orchestrator may swap
give the same result in either order, because they write different fields and read the body through `content`.
"""

import hashlib
import re
import zlib
from collections import Counter
from collections.abc import Callable

from .packet import FrameError, Message

Function = Callable[[Message], Message | None]

FILTERED, SUSPICIOUS, MONITORED, PERMITTED = 1, 2, 4, 8  # The bits of a message's `marks`.

MAX_CONTENT_BYTES = 1400  # With all our headers, this still fits an Ethernet frame.
_MAX_HOPS = 255
_CACHE_ENTRIES = 256
_BLOCKED = re.compile(rb"BLOCKME")
_ATTACKS = re.compile(rb"\.\./|<script|drop table", re.IGNORECASE)
_SECRETS = re.compile(rb"(?<=password=)\S+")


def content(message: Message) -> bytes:
    """The body without its outer compression."""
    if not message.layers.endswith(b"z"):
        return message.body
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(message.body, MAX_CONTENT_BYTES)
    except zlib.error as error:
        raise FrameError(f"the body does not inflate: {error}") from error
    if not inflater.eof:
        raise FrameError("the compressed body is cut short or too large")
    return plain


def _mark(message: Message, mark: int) -> Message:
    return message._replace(marks=message.marks | mark)


def _cipher(body: bytes) -> bytes:
    keystream = hashlib.shake_128(b"rqsafe toy key").digest(len(body))
    return (int.from_bytes(body) ^ int.from_bytes(keystream)).to_bytes(len(body))


def filter_(message: Message) -> Message | None:
    return None if _BLOCKED.search(content(message)) else _mark(message, FILTERED)


def detect(message: Message) -> Message:
    return _mark(message, SUSPICIOUS) if _ATTACKS.search(content(message)) else message


def encrypt(message: Message) -> Message:
    if b"e" in message.layers:
        return message
    return message._replace(body=_cipher(message.body), layers=message.layers + b"e")


def decrypt(message: Message) -> Message:
    layers = message.layers.removesuffix(b"z")
    if not layers.endswith(b"e"):
        return message
    return message._replace(body=_cipher(content(message)), layers=layers[:-1])


def compress(message: Message) -> Message:
    if message.layers.endswith(b"z"):
        return message
    return message._replace(body=zlib.compress(message.body, zlib.Z_BEST_SPEED), layers=message.layers + b"z")


def forward(message: Message) -> Message | None:
    return message._replace(hops=message.hops + 1) if message.hops < _MAX_HOPS else None


def policy(message: Message) -> Message:
    """Permit what no detector has flagged."""
    return message._replace(
        marks=message.marks & ~PERMITTED if message.marks & SUSPICIOUS else message.marks | PERMITTED
    )


def aggregate(message: Message) -> Message:
    return message._replace(total=(message.total + sum(content(message))) % 2**32)


def rerank(message: Message) -> Message:
    """Sort the lines of a readable body, highest first."""
    if message.layers:
        return message
    return message._replace(body=b"\n".join(sorted(message.body.split(b"\n"), reverse=True)))


def sanitize(message: Message) -> Message:
    """Blank the passwords in a readable body."""
    if message.layers:
        return message
    return message._replace(body=_SECRETS.sub(lambda secret: b"*" * len(secret[0]), message.body))


class Cache:
    """Keep the most recent contents, and tag each message with its key."""

    def __init__(self) -> None:
        self.entries: dict[int, bytes] = {}
        self.hits = 0

    def __call__(self, message: Message) -> Message:
        plain = content(message)
        key = zlib.crc32(plain)
        self.hits += self.entries.pop(key, None) == plain
        self.entries[key] = plain
        if len(self.entries) > _CACHE_ENTRIES:
            del self.entries[next(iter(self.entries))]
        return message._replace(tag=key)


class Monitor:
    """Count messages by size, in powers of two."""

    def __init__(self) -> None:
        self.sizes: Counter[int] = Counter()

    def __call__(self, message: Message) -> Message:
        self.sizes[len(message.body).bit_length()] += 1
        return _mark(message, MONITORED)


def make_functions() -> dict[str, Function]:
    """Every function by name, each with fresh state."""
    return {
        "filter": filter_,
        "detect": detect,
        "encrypt": encrypt,
        "decrypt": decrypt,
        "cache": Cache(),
        "compress": compress,
        "forward": forward,
        "monitor": Monitor(),
        "policy": policy,
        "aggregate": aggregate,
        "rerank": rerank,
        "sanitize": sanitize,
    }
