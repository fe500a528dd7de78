"""Packet sockets on a node's dock: the one switch port that its instances on demand share."""

import ctypes
import socket
import struct

from rqsafe.vnfs.packet import ETH_TYPE_NSH
from rqsafe.vnfs.port import prepare

from .namespaces import in_network_of

# From Linux's headers. The socket module lacks these names.
_SO_ATTACH_FILTER = 26
_LOAD_WORD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_INSTRUCTION = struct.Struct("HBBI")
_TAG_AT = 8  # The last four bytes of a frame's source address.
_WHOLE_FRAME = 2**16


def open_dock(namespace: str, interface: str, tag: int) -> socket.socket:
    """It gets the NSH frames that carry this tag from now on, even before anyone reads them."""
    port = in_network_of(namespace, lambda: socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
    program = (
        (_LOAD_WORD, 0, 0, _TAG_AT),
        (_JUMP_IF_EQUAL, 0, 1, tag),
        (_RETURN, 0, 0, _WHOLE_FRAME),
        (_RETURN, 0, 0, 0),
    )
    code = ctypes.create_string_buffer(b"".join(_INSTRUCTION.pack(*each) for each in program))
    port.setsockopt(
        socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(program), ctypes.addressof(code))
    )
    prepare(port)
    port.bind((interface, ETH_TYPE_NSH))
    return port
