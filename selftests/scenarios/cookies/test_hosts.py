"""Cookies on hosts as they are: with containers, offloads, neighbours and changing links."""

import socket

import pytest

from ...lab import tcp
from ...lab.containers import INNER_PORT, publish_container
from ...lab.distant import DistantSite, Exchange, allow_many_sockets
from ...lab.hosts import Host, eventually
from ...lab.placements import RoutedSite
from ...lab.site import IPV4
from ...lab.traffic import Flood
from ...lab.weir import TESTED, Daemon, Weir
from .conftest import FIRST_SIGHTS, PORT, only_ipv4, spoofed


def container_listener(site, family):
    container, address = publish_container(site.server, family, PORT)
    return container, tcp.listen(container, address, INNER_PORT)


def open_many(site, family, listener, count):
    allow_many_sockets()
    connections = []
    for _ in range(count):
        client = tcp.tcp_socket(site.outside, family.client)
        client.connect((family.server, PORT))
        connections.append(tcp.accept(client, listener))
        site.lab.enter_context(connections[-1].server)
    return connections


def assert_all_speak_at_once(connections):
    for connection in connections:
        connection.client.sendall(b"request")
    for connection in connections:
        assert connection.server.recv(9) == b"request"
        connection.server.sendall(b"reply")
    assert all(connection.client.recv(9) == b"reply" for connection in connections)


def test_connections_to_a_container_go_on_even_under_a_flood(site, weir, service, protect, family):
    _, listener = container_listener(site, family)
    connections = open_many(site, family, listener, 4000)
    protect()
    service.flood("ack", spoofed(family), 3 * FIRST_SIGHTS)
    forged = weir.json()["dropped"]
    assert forged > FIRST_SIGHTS, "the flood has left no probe for an unknown connection"
    assert_all_speak_at_once(connections)
    assert open_many(site, family, listener, 1)[0].works(100_000)
    assert (weir.json()["dropped"], weir.json()["answered"]) == (forged, 1)


@pytest.mark.parametrize("placement", ("router", "bridge"))
@only_ipv4
def test_connections_through_a_box_go_on_with_no_loss(site, weir, service, protect, family):
    connections = open_many(site, family, service.listener, 4000)
    protect()
    assert_all_speak_at_once(connections)
    assert weir.json()["dropped"] == 0 and weir.json()["protect"]["flows"] == 4000


@pytest.mark.parametrize("placement", ("router",))
@only_ipv4
def test_after_a_flood_they_go_on_by_retransmitting(site, weir, service, protect, family):
    connections = open_many(site, family, service.listener, 1500)
    protect()
    service.flood("ack", spoofed(family), 3 * FIRST_SIGHTS)
    assert_all_speak_at_once(connections)
    assert weir.json()["drops"]["lost_flow"] == 0


def narrow_container(site, family):
    """A veth drops what is too long for its far end in silence, unless that is a GSO packet."""
    container, listener = container_listener(site, family)
    container.ip("link set lab-eth mtu 1400")
    site.server.run("ethtool", "-K", "lab-veth", "tso", "off")
    return container, listener


def test_a_container_s_lower_mtu_is_learnt(site, service, protect, family):
    _, listener = narrow_container(site, family)
    protect()
    first, second = open_many(site, family, listener, 2)
    assert tcp.info(first.client).mss > 1400 > tcp.info(second.client).mss
    assert second.works(100_000)
    assert first.works(100_000), "weir tells its client by ICMP"


@only_ipv4
def test_of_two_servers_behind_one_port_the_lower_mtu_counts(site, service, protect, family):
    container, listener = narrow_container(site, family)
    protect()
    tcp.lose(site.outside, "lab-out", "meta l4proto icmp")
    open_many(site, family, listener, 1)
    container.ip("link set lab-eth mtu 1500")
    open_many(site, family, listener, 1)
    container.ip("link set lab-eth mtu 1400")
    assert open_many(site, family, listener, 1)[0].works(100_000)


def test_a_lowered_mtu_is_followed_with_no_daemon(site, weir, service, protect):
    protect()
    site.server.ip("link set lab-in mtu 1300")
    connection = service.connect()
    assert tcp.info(connection.client).mss < 1300 and connection.works(200_000)
    assert weir.warnings() == {"host_changed"}
    weir("restore")
    assert not weir.warnings()


@pytest.mark.parametrize("placement", ("router",))
@only_ipv4
def test_the_daemon_follows_the_inside_mtu_and_forwarding(site, weir, service, protect):
    older = service.connect()
    for name in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
        site.box.sysctl(name, 0)
    protect("attach lab-down side inside")
    Daemon(weir)
    assert not weir.cookie_config()["forwarding"]
    site.box.sysctl("ipv4/conf/lab-in/forwarding", 1)
    site.box.sysctl("ipv4/conf/lab-down/forwarding", 1)
    assert eventually(lambda: weir.cookie_config()["forwarding"]) and older.works()

    site.box.ip("link set lab-down mtu 1300")
    site.server.ip("link set lab-up mtu 1300")
    assert eventually(lambda: weir.cookie_config()["mtu"] == 1300)
    connection = service.connect()
    assert tcp.info(connection.client).mss < 1300 and connection.works(200_000)


class RouterOnABridge(RoutedSite):
    """Its uplink is the port of a bridge, and merges what it receives."""

    def uplink(self):
        self.outside.connect("lab-out", self.box, "lab-port")
        self.box.ip("link add lab-in up type bridge mcast_snooping 0",
                    "link set lab-port master lab-in")


@pytest.mark.parametrize("sender_offloads", (False, True), ids=("gro", "unfinished"))
def test_skb_mode_above_gro_forwards_uploads_with_right_checksums(lab, family, sender_offloads):
    site = RouterOnABridge(lab)
    site.act_like_nics()
    if sender_offloads:
        site.outside.run("ethtool", "-K", "lab-out", "tx", "on")
    assert eventually(lambda: site.hears(family.client))
    listener = tcp.listen(site.server, family.server, PORT)
    weir = Weir(site.box, TESTED)
    weir(f"attach lab-in mode skb protect {PORT}")
    connection = tcp.connect(site.outside, family.client, listener)
    assert connection.works(3_000_000) and connection.works(1)
    assert site.server.counter("TcpInCsumErrors") == 0 and weir.json()["answered"] == 1


@pytest.mark.parametrize("leaves", ("lab-in", "lab-port"))
def test_a_bridge_and_its_port_may_both_be_attached(lab, family, leaves):
    def connect():
        return tcp.connect(site.outside, family.client, listener)

    site = RouterOnABridge(lab)
    site.act_like_nics()
    assert eventually(lambda: site.hears(family.client))
    listener = tcp.listen(site.server, family.server, PORT)
    weir = Weir(site.box, TESTED)
    weir(f"attach lab-port protect {PORT}")
    older = connect()
    assert "lab-in: it runs on lab-port" in weir.run("attach lab-in").stderr
    newer = connect()
    assert older.works(300_000) and newer.works(300_000) and weir.warnings() == {"stacked"}
    assert weir.json()["answered"] == 2 and weir.json()["dropped"] == 0
    for line in ("symmetry on", "symmetry off", "attach lab-port mode skb", "attach lab-port"):
        weir(line)
        assert all(each["attached"] for each in weir.json()["interfaces"]), line
    assert older.works(300_000) and newer.works(300_000)

    weir(f"detach {leaves}")
    if leaves == "lab-in":
        assert older.works(300_000) and newer.works(300_000)
    else:
        assert eventually(lambda: tcp.is_closed(newer.client) and tcp.is_closed(newer.server))
    answered = weir.json()["answered"]
    assert connect().works(300_000) and weir.json()["answered"] == answered + 1
    assert not weir.warnings()


@pytest.mark.parametrize("placement, answered", (("host", 0), ("router", 0), ("bridge", 100)))
def test_syns_for_another_mac_are_answered_only_on_a_bridge(site, weir, protect, family, answered):
    protect()
    site.box.ip("link set lab-in promisc on")
    for mac in ("02:00:00:00:00:99", site.box.link("lab-in")["address"]):
        Flood(site.outside, "lab-out", mac, family.server,
              site.lab.file("sources", spoofed(family)), "syn", PORT).open(9).start(100).wait()
    assert eventually(lambda: weir.json()["answered"] == answered + 100)
    assert weir.json()["passed"] >= 100 - answered


@only_ipv4
def test_a_container_on_a_macvlan_is_protected_and_keeps_its_connections(site, weir, protect, lab):
    container, address = Host(lab), "192.0.2.9"
    Daemon(weir)
    protect()
    site.server.ip("link add lab-eth link lab-in type macvlan",
                   f"link set lab-eth netns {container.path}")
    container.ip("link set lab-eth up", f"address add {address}/24 dev lab-eth",
                 f"route add default via {IPV4.gateway}")
    listener = tcp.listen(container, address, PORT)
    connections = []

    def is_protected():
        connections.append(tcp.connect(site.outside, IPV4.client, listener))
        return weir.json()["answered"]

    assert eventually(is_protected) and all(each.works(50_000) for each in connections)


def strips_tags(host):
    return "rx-vlan-offload: on" in host.run("ethtool", "-k", "lab-in").stdout


@pytest.mark.parametrize("placement, mode, is_harmful", (
    ("host", "native", False), ("bridge", "skb", False), ("bridge", "native", True)))
@only_ipv4
def test_tag_stripping_is_turned_off_where_it_would_lose_syn_acks(site, weir, protect, mode,
                                                                  is_harmful):
    assert strips_tags(site.box)
    protect(mode=mode)
    assert strips_tags(site.box) != is_harmful
    site.box.run("ethtool", "-K", "lab-in", "rxvlan", "on")
    assert weir.warnings() == ({"vlan_offload"} if is_harmful else set())
    Daemon(weir)
    assert strips_tags(site.box) != is_harmful and not weir.warnings()


@only_ipv4
def test_keep_alives_without_options_keep_a_stamped_connection(site, weir, service, protect):
    protect("protect lifetime 2s")
    connection = service.connect()
    assert connection.works() and tcp.info(connection.client).stamps
    site.outside.run("nft", "-f", "-", input="""table inet apple { chain out {
        type filter hook output priority 0; tcp flags == ack reset tcp option timestamp; }; }""")
    for option in (socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL):
        connection.client.setsockopt(socket.IPPROTO_TCP, option, 1)
    connection.client.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    heard = site.outside.counter("TcpInSegs")
    assert eventually(lambda: site.outside.counter("TcpInSegs") >= heard + 4)
    site.outside.run("nft", "delete", "table", "inet", "apple")
    assert weir.json()["dropped"] == 0 and connection.works()


@pytest.mark.parametrize("limit, waits", (("", False), ("protect limit 100pps", True)),
                         ids=("default", "control"))
def test_4000_connections_at_once_from_one_far_prefix(lab, limit, waits):
    site = DistantSite(lab, 200)
    weir = Weir(site.server, TESTED)
    weir("apply -", input=f"attach lab-in protect {PORT}\n{limit}\n")
    assert eventually(lambda: site.hears(IPV4.client))
    exchange = Exchange(site.outside, tcp.listen(site.server, IPV4.server, PORT), reply_bytes=1,
                        patience_s=1 if waits else 120)
    times_s = exchange.times_s([f"198.51.100.{1 + i % 250}" for i in range(4000)], 0)
    assert bool(weir.json()["drops"]["syn_limit"]) == waits
    assert waits or max(times_s) < exchange.patience_s


def test_the_server_measures_the_real_round_trip(lab):
    site = DistantSite(lab, 50)
    weir = Weir(site.server, TESTED)
    weir(f"attach lab-in protect {PORT}")
    assert eventually(lambda: site.reaches(IPV4.client)), "or it would time its ARP request too"
    connection = tcp.connect(site.outside, IPV4.client, tcp.listen(site.server, IPV4.server, PORT))
    assert connection.works() and weir.json()["answered"] == 1
    assert tcp.info(connection.server).min_rtt_us >= 50_000
