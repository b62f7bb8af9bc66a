"""TCP connections between lab hosts, and what the kernel knows of them."""

import random
import socket
import struct
import threading
from contextlib import suppress
from dataclasses import dataclass

from .hosts import EMULATED, Host

PATIENCE_S = 60 if EMULATED else 10
TCP_CLOSE = 7


@dataclass
class Info:
    """The parts of struct tcp_info that the tests read."""

    stamps: bool
    sack: bool
    scaled: bool
    ecn: bool
    peer_scale: int
    own_scale: int
    mss: int
    rtt_us: int
    receive_rtt_us: int
    retransmits: int
    min_rtt_us: int
    backoff: int


def info(end: socket.socket) -> Info:
    raw = end.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 152)
    backoff, options, scales, *words = struct.unpack("=4xBBBx36I", raw)
    return Info(bool(options & 1), bool(options & 2), bool(options & 4), bool(options & 8),
                scales & 15, scales >> 4, words[2], words[15], words[21], words[23], words[35],
                backoff)


def is_closed(end: socket.socket) -> bool:
    return end.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0] == TCP_CLOSE


def tcp_socket(host: Host, address: str, port: int = 0, protocol: int = 0) -> socket.socket:
    with host.entered():
        end = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET,
                            socket.SOCK_STREAM, protocol)
    host.lab.enter_context(end)
    end.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    end.settimeout(PATIENCE_S)
    end.bind((address, port))
    return end


def listen(host: Host, address: str, port: int, protocol: int = 0) -> socket.socket:
    listener = tcp_socket(host, address, port, protocol)
    listener.listen(1024)
    return listener


def abort(end: socket.socket) -> None:
    """Closes with a reset."""
    end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    end.close()


def carries(sender: socket.socket, receiver: socket.socket, size: int = 100) -> bool:
    sent, received = random.randbytes(size), bytearray()
    thread = threading.Thread(target=sender.sendall, args=(sent,), daemon=True)
    thread.start()
    while len(received) < size and (more := receiver.recv(size - len(received))):
        received += more
    thread.join()
    return received == sent


@dataclass
class Connection:
    client: socket.socket
    server: socket.socket

    def works(self, size: int = 100) -> bool:
        return carries(self.client, self.server, size) and carries(self.server, self.client, size)

    def close(self) -> None:
        self.client.close()
        self.server.close()


def accept(client: socket.socket, listener: socket.socket) -> Connection:
    server = listener.accept()[0]
    server.settimeout(PATIENCE_S)
    return Connection(client, server)


def connect(host: Host, address: str, listener: socket.socket, port: int = 0) -> Connection:
    client = tcp_socket(host, address, port)
    client.connect(listener.getsockname())
    connection = accept(client, listener)
    host.lab.enter_context(connection.server)
    return connection


def serves(host: Host, address: str, listener: socket.socket) -> bool:
    """Whether a new connection works within the listener's timeout."""
    with tcp_socket(host, address) as client, suppress(OSError):
        client.settimeout(listener.gettimeout())
        client.connect(listener.getsockname())
        connection = accept(client, listener)
        with connection.server:
            return connection.works()
    return False


def lose(host: Host, link: str, match: str) -> None:
    """Drops what arrives on the link and matches an nftables expression, until `heal`."""
    host.run("nft", "-f", "-", input=f"""table netdev loss {{ chain {link} {{
        type filter hook ingress device "{link}" priority 0; {match} counter drop; }}; }}""")


def heal(host: Host) -> bool:
    """Returns whether anything was lost."""
    rules = host.run("nft", "list", "table", "netdev", "loss").stdout
    host.run("nft", "delete", "table", "netdev", "loss")
    return "packets 0 " not in rules
