"""The README's quick start, line by line, on a cloud VM that runs a container."""

import re
import subprocess

import pytest

from ..lab import tcp
from ..lab.containers import INNER_PORT, publish_container
from ..lab.hosts import BUILD, eventually
from ..lab.site import IPV4, Site
from ..lab.traffic import arrives
from ..lab.weir import TESTED, Daemon, Weir
from .http.conftest import get

VM, GATEWAY = "10.1.0.5", "10.1.0.1"
CLIENT, LISTED = "198.51.100.7", "198.51.100.66"
# Lab hosts, at the addresses that a cloud would give these.
SERVICES = {"a load balancer": "10.2.0.9", "the time server": "169.254.169.123",
            "the name server": "198.51.100.53"}
BOGONS = f"""0.0.0.0/8\n10.0.0.0/8\n100.64.0.0/10\n127.0.0.0/8\n169.254.0.0/16\n172.16.0.0/12
192.168.0.0/16\n224.0.0.0/3\n{LISTED}\n{SERVICES["the name server"]}\n"""


class Cloud(Site):
    def plug_in(self):
        self.outside.connect("lab-out", self.server, "lab-in")
        self.outside.ip(f"route del local {IPV4.attackers} dev lo",
                        f"address add {GATEWAY}/24 dev lab-out",
                        *(f"address add {address} dev lo" for address in SERVICES.values()))
        self.server.ip(f"address add {VM}/24 dev lab-in", f"route add default via {GATEWAY}")
        self.act_like_nics()

    def hears(self, source):
        return arrives(self.outside.socket(source), self.server.socket(VM))


def quick_start():
    block = next(block for block in (BUILD.parent / "README.md").read_text().split("```")
                 if "systemctl enable" in block)
    return [line.replace("eth0", "lab-in") for line in re.findall(r"^sudo weir (.*?) *(?:#|$)",
                                                                  block, re.MULTILINE)]


@pytest.fixture
def cloud(lab):
    resolver = lab.file("resolv.conf", f"search lab\nnameserver {SERVICES['the name server']}\n")
    subprocess.run(["mount", "--bind", resolver, "/etc/resolv.conf"], check=True)
    lab.callback(subprocess.run, ["umount", "/etc/resolv.conf"], check=True)
    lab.file("firehol_level1.netset", BOGONS)
    return Cloud(lab)


def test_no_line_of_it_cuts_anything_that_the_vm_needs(cloud, lab):
    def connect():
        client = tcp.tcp_socket(cloud.outside, CLIENT)
        client.connect((VM, 443))
        return tcp.accept(client, listener)

    container, address = publish_container(cloud.server, IPV4, 443)
    listener = tcp.listen(container, address, INNER_PORT)
    registry = tcp.listen(cloud.outside, CLIENT, 443)
    weir = Weir(cloud.server, TESTED)
    idle, connections = [], []
    assert cloud.hears(LISTED) and len(quick_start()) > 5
    Daemon(weir)
    for line in quick_start():
        idle.append(connect())
        weir(line, cwd=lab.folder)
        connections += [connect(), tcp.connect(container, address, registry)]
        assert all(connection.works(20_000) for connection in connections), line
        assert all(map(cloud.hears, SERVICES.values())), line
    assert all(connection.works() for connection in idle)
    status = weir.json()
    assert (status["dropped"], status["warnings"], status["monitor"]) == (0, [], False)
    assert not cloud.hears(LISTED) and weir.json("doctor")["ok"]
    assert [get(cloud.server, path)[0] for path in ("/", "/api/flows", "/metrics")] == [200] * 3

    weir("--force filter import firehol_level1.netset", cwd=lab.folder)
    assert not any(map(cloud.hears, SERVICES.values())), "the control: the list as it is written"


def test_a_list_of_bogons_leaves_dhcp_and_routed_containers_working(cloud, lab):
    def gets_a_lease():
        return not cloud.server.run("busybox", "udhcpc", "-i", "lab-in", "-fnq", "-t", 3, "-T", 1,
                                    "-s", "/bin/true", status=None).returncode

    def container_is_heard():
        return arrives(container.socket(routed), cloud.outside.socket(GATEWAY))

    container, _ = publish_container(cloud.server, IPV4, 443)
    routed = "172.17.0.3"
    container.ip(f"address add {routed}/16 dev lab-eth")
    cloud.outside.ip(f"route add 172.17.0.0/16 via {VM}")
    cloud.outside.start("dnsmasq", "--keep-in-foreground", "--conf-file=/dev/null", "--pid-file",
                        "--user=root", "--group=", "--port=0", "--interface=lab-out", "--no-ping",
                        "--leasefile-ro", "--dhcp-range=10.1.0.100,10.1.0.110")
    assert eventually(gets_a_lease)
    weir = Weir(cloud.server, TESTED)
    weir("attach lab-in")
    lab.file("bogons6", "::/8\n8000::/1\n")
    for force, expected in (("", True), ("--force", False)):
        for name in ("firehol_level1.netset", "bogons6"):
            weir(f"{force} filter import {name}", cwd=lab.folder)
        assert (gets_a_lease(), container_is_heard()) == (expected, expected)
        dhcp6_reply = weir("filter test src fe80::67 dst fe80::5 proto udp sport 547 dport 546")
        assert dhcp6_reply.startswith("drop") != expected
