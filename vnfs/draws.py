"""Random draws that depend on the seed and their purpose, never on the order of events.

The containers run these functions as they are and the simulator compiles them, so both draw the same values.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from json.encoder import encode_basestring_ascii
from typing import NamedTuple

_VALUES_PER_INDEX = 1024  # Positions kept for each job or packet, since a draw by rejection may use many.
_EMPTY_DIGEST = hashlib.blake2b(digest_size=8)  # A copy is quicker to make than a new one.


class Distribution(IntEnum):
    """Of service times. A scenario has these names in lower case; compiled code needs numbers."""

    CONSTANT = 0
    EXPONENTIAL = 1
    GAMMA = 2
    LOGNORMAL = 3
    EMPIRICAL = 4


class Spacing(IntEnum):
    """Of a sender's packets."""

    CONSTANT = 0
    POISSON = 1
    BURSTY = 2


def key_of(seed: int, *purpose: str) -> int:
    """The key of the random stream for one purpose. It fits a signed 64-bit integer."""
    text = f"[{seed}, {', '.join(map(encode_basestring_ascii, purpose))}]"
    digest = _EMPTY_DIGEST.copy()
    digest.update(text.encode())
    return int.from_bytes(digest.digest(), signed=True)


def uniform(key: int, position: int) -> float:
    """SplitMix64, which can jump to any position. The masks make it the same in 64 bits as in Python."""
    value = key + (position + 1) * -0x61C8864680B583EB
    value = (value ^ (value >> 30 & 2**34 - 1)) * -0x40A7B892E31B1A47
    value = (value ^ (value >> 27 & 2**37 - 1)) * -0x6B2FB644ECCEEE15
    return ((value ^ (value >> 31 & 2**33 - 1)) >> 11 & 2**53 - 1) / 2**53


def exponential(key: int, position: int) -> float:
    return -math.log(1.0 - uniform(key, position))


def gamma(key: int, position: int, shape: float) -> float:
    """By rejection: Cheng's GB above shape 1, and Ahrens and Dieter's GS below."""
    if shape == 1.0:
        return exponential(key, position)
    while True:
        first, second = uniform(key, position), uniform(key, position + 1)
        position += 2
        if shape < 1.0:
            bound = 1.0 + shape / math.e
            is_head = bound * first <= 1.0
            value = (bound * first) ** (1 / shape) if is_head else -math.log(bound * (1 - first) / shape)
            if second <= (math.exp(-value) if is_head else value ** (shape - 1.0)):
                return float(value)
        elif first > 0.0:
            spread = math.sqrt(2.0 * shape - 1.0)
            logit = math.log(first / (1.0 - first)) / spread
            value = shape * math.exp(logit)
            if shape + (shape + spread) * logit - value >= math.log(4.0 * first * first * (1.0 - second)):
                return float(value)


def normal(key: int, position: int) -> float:
    """Kinderman and Monahan's ratio of uniforms."""
    while True:
        height = 1.0 - uniform(key, position + 1)
        value = math.sqrt(8 / math.e) * (uniform(key, position) - 0.5) / height
        if value * value <= -4.0 * math.log(height):
            return value
        position += 2


def service_factor(key: int, seq: int, distribution: int, cv: float) -> float:
    """A job's service time over the mean, for any distribution but the empirical one."""
    position = seq * _VALUES_PER_INDEX
    if distribution == Distribution.CONSTANT:
        return 1.0
    if distribution == Distribution.EXPONENTIAL:
        return exponential(key, position)
    if distribution == Distribution.GAMMA:
        return gamma(key, position, 1.0 / (cv * cv)) * (cv * cv)
    variance = math.log1p(cv * cv)
    return math.exp(normal(key, position) * math.sqrt(variance) - variance / 2)


def sample_number(key: int, seq: int, samples: int) -> int:
    """Which of an empirical distribution's samples is a job's service time."""
    return int(uniform(key, seq * _VALUES_PER_INDEX) * samples)


def gap_factor(key: int, seq: int, spacing: int, burst_packets: float, burst_factor: float) -> float:
    """The time from a packet to the next, over the mean. The pause after a burst keeps the mean at 1."""
    position = seq * _VALUES_PER_INDEX
    if spacing == Spacing.CONSTANT:
        return 1.0
    if spacing == Spacing.POISSON:
        return exponential(key, position)
    goes_on, short = 1 - 1 / burst_packets, 1 / burst_factor
    pause = (1 - goes_on * short) / (1 - goes_on)
    return exponential(key, position) * (short if uniform(key, position + 1) < goes_on else pause)


def service_key(seed: int, request: str, vnf: str, paired: bool) -> int:
    """All paired types of a request share a key, so a packet takes the same row of their samples."""
    return key_of(seed, "service", request, "" if paired else vnf)


def own_service_key(seed: int, instance: str) -> int:
    """For its backlog and its background jobs."""
    return key_of(seed, "own service", instance)


class ServiceTimes(NamedTuple):
    """The service times of one instance, for each job that could come to it."""

    seed: int
    instance: str
    distribution: str
    mean_ms: float
    cv: float
    samples_ms: Sequence[float] = ()
    paired: bool = False

    def own_jobs(self) -> int:
        return own_service_key(self.seed, self.instance)

    def packets(self, request: str, vnf: str) -> int:
        return service_key(self.seed, request, vnf, self.paired)

    def draw_ms(self, key: int, seq: int) -> float:
        if self.samples_ms:
            return self.samples_ms[sample_number(key, seq, len(self.samples_ms))]
        return self.mean_ms * service_factor(key, seq, Distribution[self.distribution.upper()], self.cv)


def spacing_key(seed: int, request: str) -> int:
    return key_of(seed, "spacing", request)


def send_times_ms(
    seed: int,
    request: str,
    start_ms: float,
    packets: int,
    rate_pps: float,
    spacing: str,
    burst_packets: float,
    burst_factor: float,
) -> Iterator[float]:
    """When each packet of a request leaves; the first at `start_ms`."""
    key, kind, gaps = spacing_key(seed, request), Spacing[spacing.upper()], 0.0
    for seq in range(packets):
        yield start_ms + gaps * 1000 / rate_pps
        gaps += gap_factor(key, seq, kind, burst_packets, burst_factor)


def background_sources(
    seed: int, instance: str, rate_pps: float, surges: Iterable[Sequence[float]] = ()
) -> Iterator[tuple[int, float, float, float]]:
    """The key, start, end and rate of each Poisson source at an instance: its steady one, and its surges."""
    if rate_pps > 0:
        yield key_of(seed, "background", instance), 0.0, math.inf, rate_pps
    for number, (start_ms, end_ms, surge_pps) in enumerate(surges):
        yield key_of(seed, "surge", instance, str(number)), start_ms, end_ms, surge_pps


def cross_traffic_key(seed: int) -> int:
    return key_of(seed, "cross traffic")


def cross_packet(
    key: int, seq: int, totals_pps: Sequence[float], least_bytes: int, most_bytes: int
) -> tuple[float, int, int]:
    """A background packet on links: the ms since the one before, its route's number, and its bytes.

    The Poisson streams of all routes are drawn as one. `totals_pps` are the running totals of their rates.
    """
    low, high = 0, len(totals_pps) - 1
    gap_ms = exponential(key, 3 * seq) * 1000 / totals_pps[high]
    point = uniform(key, 3 * seq + 1) * totals_pps[high]
    while low < high:  # Compiled code has no `bisect`.
        middle = (low + high) // 2
        low, high = (low, middle) if point < totals_pps[middle] else (middle + 1, high)
    return gap_ms, low, cross_bytes(key, seq, least_bytes, most_bytes)


def cross_bytes(key: int, seq: int, least_bytes: int, most_bytes: int) -> int:
    return least_bytes + int(uniform(key, 3 * seq + 2) * (most_bytes - least_bytes + 1))
