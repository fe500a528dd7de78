"""An OpenFlow 1.4 switch, as far as our controller needs one. It serves a real connection, and real frames.

It parses the bytes itself, by the specification and Open vSwitch's extensions, so that a mistake in how we
use os-ken cannot cancel itself out. What it does not know makes the test fail.
"""

import contextlib
import socket
import struct
import threading
from dataclasses import dataclass

VERSION = 5
HEADER = struct.Struct("!BBHI")
HELLO, ERROR, FEATURES_REQUEST, FEATURES_REPLY, FLOW_MOD = 0, 1, 5, 6, 14
MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY = 18, 19, 20, 21
FLOW_STATS, PORT_DESCRIPTIONS = 1, 13
ADD, DELETE = 0, 3
APPLY_ACTIONS = 4
OUTPUT, SET_FIELD, EXPERIMENTER = 0, 25, 0xFFFF
IN_PORT, ANY, ALL_TABLES = 0xFFFFFFF8, 0xFFFFFFFF, 0xFF
TABLE_FULL = struct.pack("!HH", 5, 1)

NICIRA, ENCAP, DECAP = 0x00002320, 46, 47
ETHERNET, NSH, NEXT_PROTOCOL = 0, 0x0001894F, 0x0000FFFE  # Packet types.
ETH_TYPE_IP, ETH_TYPE_NSH = 0x0800, 0x894F
NSH_CARRIES_ETHERNET = 3

BASIC, NSH_FIELDS = 0x8000, 0x005AD650
# By class, or experimenter, and number: the name, and what else a match with this field must have.
FIELDS = {
    (BASIC, 0): ("in_port", {}),
    (BASIC, 3): ("eth_dst", {}),
    (BASIC, 5): ("eth_type", {}),
    (BASIC, 10): ("ip_proto", {"eth_type": ETH_TYPE_IP}),
    (BASIC, 11): ("ipv4_src", {"eth_type": ETH_TYPE_IP}),
    (BASIC, 12): ("ipv4_dst", {"eth_type": ETH_TYPE_IP}),
    (BASIC, 13): ("tcp_src", {"ip_proto": 6}),
    (BASIC, 14): ("tcp_dst", {"ip_proto": 6}),
    (BASIC, 15): ("udp_src", {"ip_proto": 17}),
    (BASIC, 16): ("udp_dst", {"ip_proto": 17}),
    (NSH_FIELDS, 4): ("nsh_spi", {"eth_type": ETH_TYPE_NSH}),
    (NSH_FIELDS, 5): ("nsh_si", {"eth_type": ETH_TYPE_NSH}),
}
NSH_PLACES = {"nsh_spi": slice(4, 7), "nsh_si": slice(7, 8)}


@dataclass
class FlowEntry:
    cookie: int
    priority: int
    match: dict
    actions: list
    encoded: bytes  # The match and the instructions, to send back in a dump.
    packets: int = 0


class FlowTable:
    def __init__(self):
        self.entries = []
        self.limit = None

    def modify(self, flow_mod):
        """Return False if the table is full."""
        cookie, mask, table, command, idle, hard, priority, _, out_port, out_group = struct.unpack_from(
            "!QQBBHHHIII", flow_mod
        )
        match, instructions = parse_match(flow_mod[40:])
        if command == DELETE:
            assert table in (0, ALL_TABLES)
            assert (out_port, out_group) == (ANY, ANY), "this would delete only the rules that output there"
            selected = self.select(cookie, mask, match)
            self.entries = [each for each in self.entries if each not in selected]
            return True
        assert (command, table, idle, hard) == (ADD, 0, 0, 0)
        others = [each for each in self.entries if (each.priority, each.match) != (priority, match)]
        if len(others) == self.limit:
            return False
        self.entries = [
            *others,
            FlowEntry(cookie, priority, match, parse_actions(instructions), flow_mod[40:]),
        ]
        return True

    def select(self, cookie, mask, match):
        return [
            each
            for each in self.entries
            if not (each.cookie ^ cookie) & mask and match.items() <= each.match.items()
        ]

    def dump(self, request):
        table, out_port, out_group, cookie, mask = struct.unpack_from("!B3xII4xQQ", request)
        assert (table, out_port, out_group) == (ALL_TABLES, ANY, ANY)
        return b"".join(
            struct.pack("!H10xH10xQQ8x", 48 + len(each.encoded), each.priority, each.cookie, each.packets)
            + each.encoded
            for each in self.select(cookie, mask, parse_match(request[32:])[0])
        )

    def forward(self, in_port, frame):
        """Each port on which the frame leaves, and the frame as it is there."""
        fields = fields_of(frame) | {"in_port": in_port}
        hits = [each for each in self.entries if each.match.items() <= fields.items()]
        if not hits:
            return []
        best = [each for each in hits if each.priority == max(hit.priority for hit in hits)]
        assert len(best) == 1, "OpenFlow does not define which of two rules of one priority wins"
        best[0].packets += 1
        return list(apply_actions(best[0].actions, in_port, frame))


def parse_field(data):
    """The name, the value, the prerequisites, and the bytes that follow."""
    kind, number, length = struct.unpack_from("!HBB", data)
    value = data[4 : 4 + length]
    if kind == EXPERIMENTER:
        kind, value = int.from_bytes(value[:4]), value[4:]
    name, prerequisites = FIELDS[kind, number >> 1]
    if number & 1:
        assert (name, value[6:].hex()) == ("eth_dst", "ffffffff0000"), "another mask"
        name, value = "eth_dst_prefix", value[:4]
    return name, int.from_bytes(value), prerequisites, data[4 + length :]


def parse_match(data):
    """The fields, and the bytes that follow the match's padding."""
    length, match = int.from_bytes(data[2:4]), {}
    fields = data[4:length]
    while fields:
        name, value, prerequisites, fields = parse_field(fields)
        assert prerequisites.items() <= match.items(), f"{name} needs {prerequisites} before it"
        match[name] = value
    return match, data[-(-length // 8) * 8 :]


def parse_actions(instructions):
    assert struct.unpack_from("!HH", instructions) == (APPLY_ACTIONS, len(instructions))
    data, actions = instructions[8:], []
    while data:
        kind, length = struct.unpack_from("!HH", data)
        body, data = data[4:length], data[length:]
        if kind == OUTPUT:
            actions.append(("output", int.from_bytes(body[:4])))
        elif kind == SET_FIELD:
            actions.append(parse_field(body)[:2])
        else:
            vendor, subtype, packet_type = struct.unpack("!IH2xI", body)
            assert (kind, vendor) == (EXPERIMENTER, NICIRA)
            actions.append(({ENCAP: "encap", DECAP: "decap"}[subtype], packet_type))
    return actions


def fields_of(frame):
    fields, inner = {"eth_type": int.from_bytes(frame[12:14])}, frame[14:]
    fields |= {"eth_dst": int.from_bytes(frame[:6]), "eth_dst_prefix": int.from_bytes(frame[:4])}
    if fields["eth_type"] == ETH_TYPE_NSH:
        fields |= {name: int.from_bytes(inner[place]) for name, place in NSH_PLACES.items()}
    elif fields["eth_type"] == ETH_TYPE_IP:
        fields |= zip(
            ("ip_proto", "ipv4_src", "ipv4_dst"), struct.unpack_from("!9xB2xII", inner), strict=True
        )
        if protocol := {6: "tcp", 17: "udp"}.get(fields["ip_proto"]):
            ports = struct.unpack_from("!HH", inner, 4 * (inner[0] & 0xF))
            fields |= zip((f"{protocol}_src", f"{protocol}_dst"), ports, strict=True)
    return fields


def apply_actions(actions, in_port, frame):
    packet, outermost = bytearray(frame), ETHERNET
    for action, value in actions:
        if action == "output":
            assert outermost == ETHERNET, "a port takes Ethernet only"
            if value != in_port:  # A switch skips that, and needs IN_PORT to send a frame back.
                yield in_port if value == IN_PORT else value, bytes(packet)
        elif action == "eth_dst":
            packet[:6] = value.to_bytes(6)
        elif action in NSH_PLACES:
            assert outermost == NSH
            place = NSH_PLACES[action]
            packet[place] = value.to_bytes(place.stop - place.start)
        elif (action, value, outermost) == ("encap", NSH, ETHERNET):
            packet[:0], outermost = struct.pack("!HBB3xB16x", 63 << 6 | 6, 1, NSH_CARRIES_ETHERNET, 255), NSH
        elif (action, value, outermost) == ("encap", ETHERNET, NSH):
            packet[:0], outermost = bytes(12) + ETH_TYPE_NSH.to_bytes(2), ETHERNET
        elif (action, value, outermost) == ("decap", NEXT_PROTOCOL, ETHERNET):
            assert int.from_bytes(packet[12:14]) == ETH_TYPE_NSH
            packet, outermost = packet[14:], NSH
        else:
            assert (action, value, outermost, packet[3]) == (
                "decap",
                NEXT_PROTOCOL,
                NSH,
                NSH_CARRIES_ETHERNET,
            )
            packet, outermost = packet[4 * (packet[1] & 0x3F) :], ETHERNET


class OpenFlowConnection:
    """A switch's end of a connection to the controller, with the handshake done."""

    def __init__(self, path, datapath_id):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(str(path))
        self.send(HELLO, 0)
        features = struct.pack("!QIBB2xII", datapath_id, 0, 254, 0, 0, 0)
        self.send(FEATURES_REPLY, self.until(FEATURES_REQUEST)[0], features)
        self.send(MULTIPART_REPLY, self.until(MULTIPART_REQUEST)[0], struct.pack("!H6x", PORT_DESCRIPTIONS))

    def send(self, kind, xid, body=b""):
        self.socket.sendall(HEADER.pack(VERSION, kind, HEADER.size + len(body), xid) + body)

    def receive(self):
        """The next message's type, transaction id and body."""
        if not (header := self.socket.recv(HEADER.size, socket.MSG_WAITALL)):
            raise ConnectionResetError
        version, kind, length, xid = HEADER.unpack(header)
        assert version == VERSION
        return (
            kind,
            xid,
            self.socket.recv(length - HEADER.size, socket.MSG_WAITALL) if length > HEADER.size else b"",
        )

    def until(self, wanted):
        while (message := self.receive())[0] != wanted:
            pass
        return message[1:]

    def refuse(self, xid, body, error):
        """An error ends with the start of the message that caused it."""
        refused = HEADER.pack(VERSION, FLOW_MOD, HEADER.size + len(body), xid) + body
        self.send(ERROR, xid, error + refused[:64])


class FakeSwitch:
    """It answers the controller from a thread. What it could not understand is kept in `faults`."""

    def __init__(self, path, datapath_id):
        self.table, self.faults = FlowTable(), []
        self._path, self._datapath_id = path, datapath_id

    def connect(self):
        self._connection = OpenFlowConnection(self._path, self._datapath_id)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def disconnect(self):
        with self._connection.socket as connection:
            connection.shutdown(socket.SHUT_RDWR)
            self._thread.join()

    def _serve(self):
        with contextlib.suppress(ConnectionError):
            while True:
                message = self._connection.receive()
                try:
                    self._answer(*message)
                except (AssertionError, KeyError, struct.error) as fault:
                    self.faults.append(fault)

    def _answer(self, kind, xid, body):
        if kind == FLOW_MOD:
            if not self.table.modify(body):
                self._connection.refuse(xid, body, TABLE_FULL)
        elif kind == BARRIER_REQUEST:
            self._connection.send(BARRIER_REPLY, xid)
        else:
            assert (kind, int.from_bytes(body[:2])) == (MULTIPART_REQUEST, FLOW_STATS)
            self._connection.send(
                MULTIPART_REPLY, xid, struct.pack("!H6x", FLOW_STATS) + self.table.dump(body[8:])
            )
