"""Rules as OpenFlow 1.4 messages."""

from collections.abc import Callable
from typing import Any

from os_ken.ofproto import ofproto_v1_4 as ofp
from os_ken.ofproto import ofproto_v1_4_parser as parser

from .rules import Rule, Traffic

Build = Callable[[Any], Any]  # From a datapath to a message for it.
ALL_BITS = 2**64 - 1
_ETH_TYPE_IP, _ETH_TYPE_NSH = 0x0800, 0x894F
_IP_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17}

# os-ken has no decap action, and its encap action raises, even while a switch's rules are read back.
_ENCAP, _DECAP = 46, 47
_NSH, _ETHERNET, _NEXT_PROTOCOL = 0x0001894F, 0, 0x0000FFFE  # Packet types.
parser.NXAction._subtypes.pop(_ENCAP, None)


def add(rule: Rule) -> Build:
    actions, priority = [], ofp.OFP_DEFAULT_PRIORITY
    fields: dict[str, Any] = {"eth_type": _ETH_TYPE_NSH, "nsh_spi": rule.spi, "nsh_si": rule.si}
    if rule.admits:
        traffic = Traffic(*rule.admits)
        fields, priority = _match(traffic), priority - traffic.is_reply
        path = parser.OFPActionSetField(nsh_spi=rule.spi), parser.OFPActionSetField(nsh_si=rule.si)
        actions += [_layer(_ENCAP, _NSH), *path, _layer(_ENCAP, _ETHERNET)]
    if rule.releases:
        actions += [_layer(_DECAP, _NEXT_PROTOCOL), _layer(_DECAP, _NEXT_PROTOCOL)]
    # A switch sends a packet back where it came from only when told so by name.
    actions.append(
        parser.OFPActionOutput(ofp.OFPP_IN_PORT if rule.out_port == rule.in_port else rule.out_port)
    )
    match = parser.OFPMatch(in_port=rule.in_port, **fields)
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    return lambda datapath: parser.OFPFlowMod(
        datapath, cookie=rule.spi, priority=priority, match=match, instructions=instructions
    )


def delete(cookie: int) -> Build:
    return lambda datapath: parser.OFPFlowMod(
        datapath,
        cookie=cookie,
        cookie_mask=ALL_BITS,
        table_id=ofp.OFPTT_ALL,
        command=ofp.OFPFC_DELETE,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
    )


def dump(cookie: int, mask: int) -> Build:
    return lambda datapath: parser.OFPFlowStatsRequest(datapath, cookie=cookie, cookie_mask=mask)


def _layer(subtype: int, packet_type: int) -> Any:
    return parser.NXActionUnknown(subtype, bytes(2) + packet_type.to_bytes(4))


def _match(traffic: Traffic) -> dict[str, Any]:
    fields = {
        "eth_type": _ETH_TYPE_IP,
        "ipv4_src": traffic.source,
        "ipv4_dst": traffic.destination,
        "ip_proto": _IP_PROTOCOLS.get(traffic.protocol),
        f"{traffic.protocol}_src": traffic.source_port,
        f"{traffic.protocol}_dst": traffic.destination_port,
    }
    return {name: value for name, value in fields.items() if value is not None}
