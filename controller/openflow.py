"""Rules as OpenFlow 1.4 messages. Each is encoded without a transaction id, so it suits every switch."""

import re
from functools import cache
from typing import Any

from os_ken.ofproto import ofproto_v1_4 as ofp
from os_ken.ofproto import ofproto_v1_4_parser as parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from .rules import Rule, TrafficMatch, TunnelExit
from .tunnels import TunnelRule

_PROTOCOL = ProtocolDesc(ofp.OFP_VERSION)
_XID = slice(4, 8)
_WHOLE_COOKIE = 2**64 - 1  # As a mask. With a mask of 0, a message applies to every rule.
_PRIORITY = ofp.OFP_DEFAULT_PRIORITY
_REPLY_PRIORITY = _PRIORITY - 1
_CLOSED_PRIORITY, _TUNNEL_PRIORITY = 2, 1
_TUNNEL_PREFIX, _ANY_PORT = b"\x06\x00", "ff:ff:ff:ff:00:00"  # The prefix is locally administered.
_TAG_PREFIX = b"\x02\x00"
_ETH_TYPE_IP, _ETH_TYPE_NSH = 0x0800, 0x894F
_IP_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17}

# The subtypes of Open vSwitch's actions encap and decap, which we encode ourselves. os-ken has no class for
# decap, and its class for encap(nsh) raises. It would read every encap back as encap(ethernet), so we
# unregister that too.
_ENCAP, _DECAP = 46, 47
parser.NXAction._subtypes.pop(_ENCAP, None)
# Packet types. The last lets decap take the type from the header that it removes.
_NSH, _ETHERNET, _NEXT_PROTOCOL = 0x0001894F, 0, 0x0000FFFE

# In a template, these stand for a rule's SPI, SI, two ports and tag, and for its tunnel's switch and port.
_MARKS = tuple(map(bytes.fromhex, ("e1e2e3", "e4", "e5e6e7e8", "e9eaebec", "f1f2f3f4", "edee", "eff0")))


def add(rule: Rule) -> bytes:
    """A request waits for this, so its rules fill in a template. os-ken took a third of an installation."""
    if rule.classifies or rule.decapsulates:
        return encode_rule(rule)
    numbers = rule.spi, rule.si, rule.in_port, _output_port(rule), rule.tag or 0, *(rule.tunnel or ())
    filled = {mark: number.to_bytes(len(mark)) for mark, number in zip(_MARKS, numbers, strict=False)}
    return b"".join([filled.get(piece, piece) for piece in _template(bool(rule.tunnel), bool(rule.tag))])


def encode_rule(rule: Rule) -> bytes:
    actions, priority = [], _PRIORITY
    fields: dict[str, Any] = {"eth_type": _ETH_TYPE_NSH, "nsh_spi": rule.spi, "nsh_si": rule.si}
    if traffic := rule.classifies:
        fields, priority = _match(traffic), _REPLY_PRIORITY if traffic.is_reply else _PRIORITY
        path = parser.OFPActionSetField(nsh_spi=rule.spi), parser.OFPActionSetField(nsh_si=rule.si)
        actions += [_header_action(_ENCAP, _NSH), *path, _header_action(_ENCAP, _ETHERNET)]
    if rule.decapsulates:  # First the outer Ethernet header, then the NSH.
        actions += [_header_action(_DECAP, _NEXT_PROTOCOL), _header_action(_DECAP, _NEXT_PROTOCOL)]
    if rule.tunnel:
        actions.append(parser.OFPActionSetField(eth_dst=_tunnel_address(*rule.tunnel)))
    if rule.tag:
        actions.append(parser.OFPActionSetField(eth_src=(_TAG_PREFIX + rule.tag.to_bytes(4)).hex(":")))
    actions.append(parser.OFPActionOutput(_output_port(rule)))
    return _flow(rule.spi, priority, actions, in_port=rule.in_port, **fields)


def add_shared(rule: TunnelRule) -> bytes:
    # Many switches have the same rule, and a large network has tens of thousands.
    return _shared(rule._replace(switch=0), rule.switch == rule.destination)


def delete(cookie: int) -> bytes:
    return _encoded(
        parser.OFPFlowMod(
            _PROTOCOL,
            cookie=cookie,
            cookie_mask=_WHOLE_COOKIE,
            table_id=ofp.OFPTT_ALL,
            command=ofp.OFPFC_DELETE,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
        )
    )


def dump(cookie: int | None = None, mask: int = _WHOLE_COOKIE) -> bytes:
    """Ask for the rules with these bits of a cookie, or for all, and their counters."""
    mask = 0 if cookie is None else mask
    return _encoded(parser.OFPFlowStatsRequest(_PROTOCOL, cookie=cookie or 0, cookie_mask=mask))


@cache
def barrier() -> bytes:
    return _encoded(parser.OFPBarrierRequest(_PROTOCOL))


def with_xid(message: bytes, xid: int) -> bytes:
    return message[: _XID.start] + xid.to_bytes(4) + message[_XID.stop :]


@cache
def _template(has_tunnel: bool, has_tag: bool) -> list[bytes]:
    """The message for a rule made of the marks, cut before and after each mark."""
    spi, si, in_port, out_port, tag, *tunnel = map(int.from_bytes, _MARKS)
    rule = Rule(0, spi, si, in_port, out_port, tunnel=TunnelExit(*tunnel) if has_tunnel else None)
    return re.split(b"(%b)" % b"|".join(_MARKS), encode_rule(rule._replace(tag=tag if has_tag else None)))


def _output_port(rule: Rule) -> int:
    """A switch ignores an output to the port that a packet came from, unless it is written as IN_PORT."""
    return int(ofp.OFPP_IN_PORT) if rule.out_port == rule.in_port else rule.out_port


@cache
def _shared(rule: TunnelRule, is_exit: bool) -> bytes:
    if not rule.destination:
        return _flow(rule.cookie, _CLOSED_PRIORITY, [], in_port=rule.port)
    address = _tunnel_address(rule.destination, rule.port if is_exit else 0)
    fields = {"eth_dst": address if is_exit else (address, _ANY_PORT), "eth_type": _ETH_TYPE_NSH}
    return _flow(rule.cookie, _TUNNEL_PRIORITY, [parser.OFPActionOutput(rule.port)], **fields)


def _tunnel_address(switch: int, port: int) -> str:
    return (_TUNNEL_PREFIX + switch.to_bytes(2) + port.to_bytes(2)).hex(":")


def _flow(cookie: int, priority: int, actions: list[Any], **fields: Any) -> bytes:
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    match = parser.OFPMatch(**fields)
    return _encoded(
        parser.OFPFlowMod(_PROTOCOL, cookie=cookie, priority=priority, match=match, instructions=instructions)
    )


def _encoded(message: Any) -> bytes:
    message.serialize()
    return bytes(message.buf)


def _header_action(subtype: int, packet_type: int) -> Any:
    """The two zero bytes are padding in decap. In encap they leave the header's size to the switch."""
    return parser.NXActionUnknown(subtype, bytes(2) + packet_type.to_bytes(4))


def _match(traffic: TrafficMatch) -> dict[str, Any]:
    fields = {
        "eth_type": _ETH_TYPE_IP,
        "ipv4_src": traffic.source,
        "ipv4_dst": traffic.destination,
        "ip_proto": _IP_PROTOCOLS.get(traffic.protocol),
        f"{traffic.protocol}_src": traffic.source_port,
        f"{traffic.protocol}_dst": traffic.destination_port,
    }
    return {name: value for name, value in fields.items() if value is not None}
