"""The usual lab: a server, and one host that stands for everything outside it.

    outside   lab-out ------- lab-in   server
    GATEWAY, and all of FAR            SERVER
"""

import socket
from dataclasses import dataclass

from .hosts import Host, Lab
from .traffic import arrives


@dataclass(frozen=True)
class Family:
    server: str
    gateway: str
    link_len: int
    far: tuple[str, ...]
    client: str
    attacker: str
    attackers: str


IPV4 = Family("192.0.2.1", "192.0.2.254", 24, ("10.0.0.0/8", "198.51.100.0/24"),
              "198.51.100.7", "10.0.0.66", "10.0.0.0/8")
IPV6 = Family("2001:db8::1", "2001:db8::fe", 64, ("2001:db8:bad::/48", "2001:db8:c::/48"),
              "2001:db8:c::7", "2001:db8:bad::66", "2001:db8:bad::/48")
FAMILIES = (IPV4, IPV6)

# The near and the far address on a second link to the outside, and its length.
OTHER_WAY = {IPV4: ("203.0.113.65", "203.0.113.66", 28),
             IPV6: ("2001:db8:e::1", "2001:db8:e::2", 64)}


def family_of(address: str) -> Family:
    return IPV6 if ":" in address else IPV4


class Site:
    def __init__(self, lab: Lab, wired: bool = False) -> None:
        self.lab = lab
        self.wire = Host(lab) if wired else None  # a bridge in the uplink, to lose packets in
        self.server = Host(lab)
        self.box = self.server  # where weir runs
        self.outside = Host(lab)
        self.outside.sysctl("ipv6/ip_nonlocal_bind", 1)
        self.outside.ip(*(f"route add local {far} dev lo" for f in FAMILIES for far in f.far))
        self.plug_in()

    def plug_in(self) -> None:
        self.uplink()
        self.address(self.outside, "lab-out", "lab-in")

    def uplink(self) -> None:
        if not self.wire:
            self.outside.connect("lab-out", self.box, "lab-in")
            return
        self.outside.connect("lab-out", self.wire, "lab-far")
        self.wire.connect("lab-near", self.box, "lab-in")
        self.wire.bridge("lab-far", "lab-near")

    def act_like_nics(self) -> None:
        """A veth leaves checksums unfinished, and takes an XDP_TX only if it has GRO."""
        for host in {self.outside, self.wire, self.box, self.server}:
            if host:
                host.act_like_nics()

    def address(self, gateway: Host, gateway_link: str, server_link: str) -> None:
        for family in FAMILIES:
            gateway.ip(f"address add {family.gateway}/{family.link_len} dev {gateway_link}")
            self.server.ip(f"address add {family.server}/{family.link_len} dev {server_link}",
                           f"route add default via {family.gateway}")

    def add_other_way(self, host: Host, destination: str, table: str = "main") -> None:
        """Has a host send to an outside address by a second link, lab-back."""
        near, far, length = OTHER_WAY[family_of(destination)]
        host.connect("lab-back", self.outside, "lab-return")
        self.outside.ip(f"address add {far}/{length} dev lab-return")
        host.ip(f"address add {near}/{length} dev lab-back",
                f"route add {destination} via {far} table {table}")

    def ends(self, source: str) -> tuple[socket.socket, socket.socket]:
        """A UDP socket at an outside address, and one on the server."""
        return self.outside.socket(source), self.server.socket(family_of(source).server)

    def hears(self, source: str, size: int = 16) -> bool:
        """Whether a datagram from an outside address reaches the server."""
        return arrives(*self.ends(source), size)

    def reaches(self, destination: str) -> bool:
        """Whether a datagram from the server reaches an outside address."""
        far, near = self.ends(destination)
        return arrives(near, far)
