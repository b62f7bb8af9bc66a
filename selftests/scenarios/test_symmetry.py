"""The symmetry limiter with real stacks. tests/symmetry/ has its rules."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path

import pytest

from ..lab import tcp
from ..lab.captures import Datagram, pcap, tshark
from ..lab.hosts import eventually
from ..lab.placements import BridgedSite, RoutedSite
from ..lab.site import FAMILIES, IPV4, IPV6, Site
from ..lab.traffic import SO_RCVBUFFORCE
from ..lab.uploads import (bytes_sent, flooding, open_upload, queue_drops, quic_upload, shape,
                           upload)
from ..lab.weir import Daemon

KINDS = {"host": Site, "router": RoutedSite, "bridge": BridgedSite}
ON = "customer add 192.0.2.1\ncustomer add 2001:db8::1\nvalidate on\nsymmetry on"
PAIR_BURST = 64
STREAM_BURST = 56  # of those, for one flow


@pytest.fixture
def placement():
    return "host"


@pytest.fixture
def site(lab, placement):
    site = KINDS[placement](lab)
    for family in FAMILIES:
        assert site.hears(family.client) and site.reaches(family.client)
    return site


@pytest.fixture
def limit(weir):
    def run(options="", links=("lab-in",)):
        weir("apply -", input="".join(f"attach {link}\n" for link in links) + f"{ON} {options}\n")
    return run


def flood(site, family, count=1000, port=0):
    """Returns how many datagrams arrive."""
    far, near = site.outside.socket(family.attacker, port), site.server.socket(family.server)
    far.setsockopt(1, SO_RCVBUFFORCE, 1 << 24)
    far.settimeout(0.1)
    for _ in range(count):
        with suppress(OSError):
            near.sendto(b"x", far.getsockname())
    arrived = 0
    with far, suppress(TimeoutError):
        while far.recv(1):
            arrived += 1
    return arrived


@pytest.mark.parametrize("placement, links", [
    ("host", ("lab-in",)), ("router", ("lab-in",)), ("bridge", ("lab-in",)),
    ("router", ("lab-in", "lab-down side inside")), ("bridge", ("lab-down side inside",))],
    ids=("host", "router", "bridge", "both-sides", "inside-only"))
def test_a_flood_stops_and_transfers_go_on(site, weir, limit, links):
    assert flood(site, IPV4, 200) == 200
    limit("window 5m", links)
    for family in FAMILIES:
        assert flood(site, family) == STREAM_BURST
    dropped = weir.json()["dropped"]
    assert weir.json()["interfaces"][0]["drops"]["asymmetric"] == dropped
    assert dropped == 2 * (1000 - STREAM_BURST)
    for family in FAMILIES:
        outgoing = tcp.connect(site.server, family.server,
                               tcp.listen(site.outside, family.client, 80))
        incoming = tcp.connect(site.outside, family.client,
                               tcp.listen(site.server, family.server, 80))
        assert outgoing.works(3_000_000) and incoming.works(3_000_000)
    assert weir.json()["dropped"] == dropped


@pytest.mark.parametrize("placement", ("router",))
def test_replies_count_across_nat(site, weir, limit):
    site.box.run("nft", "-f", "-", input="""table ip nat { chain out {
        type nat hook postrouting priority srcnat; oif "lab-in" masquerade; }; }""")
    limit("", ("lab-in", "lab-down side inside"))
    listener = tcp.listen(site.outside, IPV4.client, 80)
    assert tcp.connect(site.server, IPV4.server, listener).works(3_000_000)
    assert weir.json()["dropped"] == 0


@pytest.mark.parametrize("opener", ("customer", "outside"))
def test_it_warns_of_replies_that_come_by_another_way(site, weir, limit, family, opener):
    """The customer sends by lab-back, and hears by lab-in."""
    def upload_is_warned_of():
        sender.send(bytes(1000))
        return weir.warnings() == {"replies_unseen"}

    site.add_other_way(site.server, family.client)
    limit("window 2s\nvalidate off", ("lab-back",))
    ends = [(site.server, family.server), (site.outside, family.client)]
    caller, called = ends if opener == "customer" else ends[::-1]
    connection = tcp.connect(*caller, tcp.listen(*called, 80))
    sender = connection.client if opener == "customer" else connection.server
    assert connection.works()
    for _ in range(STREAM_BURST):
        sender.send(bytes(1000))
    assert eventually(upload_is_warned_of)
    assert family.client in weir.warnings_of("replies_unseen")[0]["problem"]

    weir("attach lab-in")
    assert tcp.connect(*caller, tcp.listen(*called, 81)).works(1_000_000)
    assert eventually(lambda: not weir.warnings(), 90)


def test_a_server_behind_cookies_keeps_its_credit(site, weir, limit):
    site.act_like_nics()
    limit()
    weir("protect add tcp 80")
    listener = tcp.listen(site.server, IPV4.server, 80)
    for _ in range(100):
        connection = tcp.connect(site.outside, IPV4.client, listener)
        assert tcp.carries(connection.server, connection.client, 100_000)
        connection.close()
    assert weir.json()["dropped"] == 0 and weir.json()["answered"] == 100


@pytest.mark.parametrize("placement", ("bridge",))
def test_figure_4_7_a_transfer_keeps_its_link_beside_a_flood(site, weir, limit):
    """The benchmark `uploads` measures its share."""
    shape(site.box, "lab-in", "20mbit")
    site.act_like_nics()
    with flooding(*site.ends(IPV4.attacker)):
        assert eventually(lambda: queue_drops(site.box, "lab-in") > 1000), "the control"
        limit()
        assert eventually(lambda: weir.json()["drops"]["asymmetric"] > 1000)
        connection = open_upload(site, IPV4)
        sent, dropped = bytes_sent(site.box, "lab-in"), queue_drops(site.box, "lab-in")
        assert all(connection.works(20_000) for _ in range(50))
        assert queue_drops(site.box, "lab-in") == dropped
        assert bytes_sent(site.box, "lab-in") - sent < 1.2 * 50 * 20_000, "and little else"


@pytest.mark.parametrize("placement", ("host", "router"))
@pytest.mark.parametrize("offloads", ("on", "off"))
def test_uploads_lose_nothing(site, weir, limit, family, offloads):
    for host, link in ((site.server, "lab-up" if site.box is not site.server else "lab-in"),
                       (site.box, "lab-in"), (site.outside, "lab-out")):
        host.run("ethtool", "-K", link, "tso", offloads, "gso", offloads, "gro", offloads)
    limit()
    assert upload(open_upload(site, family), 0.5) > 1_000_000 and weir.json()["dropped"] == 0
    flow = weir.json("symmetry flows")["flows"][0]
    assert flow["tx"] > 700 and flow["rx"] > 0
    if offloads == "on" and family is IPV4:
        weir("symmetry on strict")
        upload(open_upload(site, family), 0.5)
        assert weir.json()["dropped"] > 0, "the thesis's ratio is too small for this"


def test_a_quic_upload_loses_nothing(site, weir, limit, family):
    limit()
    assert quic_upload(site, family, 10_000_000) and weir.json()["dropped"] == 0
    assert weir.json("symmetry flows")["flows"][0]["tx"] > 6000


def test_thirty_connections_open_at_once(site, weir, limit, family):
    def open_all():
        tcp.lose(site.outside, "lab-out", "tcp dport 80")  # so that none is answered yet
        clients = [tcp.tcp_socket(site.server, family.server) for _ in range(30)]
        for client in clients:
            client.setblocking(False)
            client.connect_ex(listener.getsockname())
        assert tcp.heal(site.outside)
        return clients

    listener = tcp.listen(site.outside, family.client, 80)
    limit()
    clients = {client.getsockname(): client for client in open_all()}
    for _ in range(30):
        server, address = listener.accept()
        clients[address].settimeout(tcp.PATIENCE_S)
        with server:
            assert tcp.Connection(clients[address], server).works(50_000)
    assert weir.json()["dropped"] == 0
    weir("symmetry on strict")
    open_all()
    assert weir.json()["dropped"] >= 30 - 8


def test_a_port_scan_is_slowed(site, weir, limit):
    def ports_probed():
        before = site.outside.counter("TcpInSegs")
        site.server.run("timeout", "2", "nmap", "-n", "-Pn", "-sS", "-T4", "-p", "1-2000",
                        IPV4.client, status=None)
        return site.outside.counter("TcpInSegs") - before

    assert ports_probed() >= 2000
    limit()
    assert PAIR_BURST <= ports_probed() <= PAIR_BURST + 8


@pytest.mark.parametrize("options, burst", (("", PAIR_BURST), ("strict", 8)))
def test_flows_at_each_granularity(site, weir, limit, options, burst):
    limit(f"window 5m {options}")
    far, near = site.outside.socket(IPV6.client, 53), site.server.socket(IPV6.server, 5353)
    for _ in range(3):
        near.sendto(b"x", far.getsockname())
    far.sendto(b"x", near.getsockname())
    near.recv(1)
    first = flood(site, IPV4, 100, 7)
    assert first + flood(site, IPV4, 50, 9) == burst

    def rows(words):
        return weir.json(f"symmetry flows {words}")["flows"]

    assert rows("src 2001:db8::1") == [
        {"granularity": 5, "src": "2001:db8::/64", "dst": IPV6.client, "proto": 17, "sport": 5353,
         "dport": 53, "tx": 3, "rx": 1, "ratio": 3, "drops": 0}]
    counts = {"tx": burst, "rx": 0, "ratio": burst, "drops": 150 - burst}
    assert rows("granularity 1 limited") == [{"granularity": 1, "src": IPV4.server, **counts}]
    assert rows("granularity pair count 1") == [
        {"granularity": 2, "src": IPV4.server, "dst": IPV4.attacker, **counts}]
    for granularity in (3, 4, 5):
        limited = rows(f"granularity {granularity} limited")
        assert sum(row["drops"] for row in limited) == 150 - burst
        assert max(row["granularity"] for row in limited) == granularity
    assert re.search(rf" {first} +0 +{first}.0 +{100 - first}  src 192.0.2.1 dst 10.0.0.66 proto "
                     r"udp sport \d+ dport 7\n", weir("symmetry flows"))


def test_monitor_mode_and_the_daemon_s_log(site, weir, limit):
    limit("window 2s")
    weir("monitor on")
    daemon = Daemon(weir)
    assert flood(site, IPV4, 200) == 200 and weir.json()["drops"]["asymmetric"] > 100
    assert daemon.logs("symmetry: limiting starts for src 192.0.2.1 dst 10.0.0.66 (monitor is on")
    assert "limiting ends" not in daemon.log.read_text()
    assert daemon.logs("symmetry: limiting ends for src 192.0.2.1 dst 10.0.0.66, after ")
    daemon.stop()
    assert daemon.log.read_text().count("symmetry:") == 2


def test_statements(site, weir, limit):
    assert "is not running" in weir.error("symmetry flows")
    limit("window 5m")
    for words, cause in (("ratio 0", '"0"'), ("window 1500ms", "whole number of seconds"),
                         ("multicast", 'only with "strict"'), ("ratio 2 ratio 3", "twice"),
                         ("strict two-stage 10s", "shorter than the window"),
                         ("strict granularity 6", '"6" is not'), ("records 9000000", "8000000")):
        assert cause in weir.error(f"symmetry on {words}", status=2)
    assert flood(site, IPV4, 100) + flood(site, IPV4, 100) == PAIR_BURST
    for line in ("symmetry on window 5m ratio 9", "restore", "customer add 10.0.0.0/24"):
        weir(line)
        assert flood(site, IPV4, 10) == 0, f"{line} keeps the history"
    weir("symmetry exempt dst 10.0.0.66 for 1h")
    assert flood(site, IPV4, 100) == 100
    weir("symmetry exempt dst 10.0.0.66 for 1s")
    assert eventually(lambda: not weir.json()["symmetry"]["exemptions"])
    assert flood(site, IPV4, 10) == 0

    lines = ("symmetry on strict ratio 4 window 8s two-stage 2s multicast granularity 2\n"
             "symmetry exempt proto udp dport 514\n")
    weir("apply -", input="attach lab-in\n" + lines)
    assert weir("export") == "attach lab-in\n" + lines
    assert "symmetry: on, strict, ratio 4, window 8s; 0 of 262144 records" in weir("status")
    assert flood(site, IPV4, 100) == 4, "with no customer named, every source is one"
    dump = site.box.run("bpftool", "map", "dump", "pinned", weir.pin_dir / "weir_windows").stdout
    assert "intervals" in json.loads(dump)[0]["value"]
    weir("symmetry off")
    assert not {"weir_limiter", "weir_windows", "weir_credits"} & set(os.listdir(weir.pin_dir))


def test_replay_shows_what_would_be_limited(weir, lab):
    capture = pcap([Datagram(IPV4.client, IPV4.server), Datagram(FAMILIES[0].gateway, IPV4.client),
                    *(Datagram(IPV4.server, IPV4.attacker, time_s=i / 100) for i in range(1000))])
    for options, passed in (("", STREAM_BURST + 7), ("strict", 8)):
        report = weir.json("replay", lab.file("capture", capture), "config",
                           lab.file("config", f"{ON} {options}\n"))
        assert (report["inbound"], report["drops"]["spoofed_source"]) == (1, 1)
        assert report["drops"]["asymmetric"] == report["top_flows"][0]["packets"] == 1000 - passed


def customer_sets(capture):
    """Each end of each two-way pair, in sets whose members do not talk to each other."""
    pairs = {(row[0] or row[2], row[1] or row[3])
             for row in tshark(capture, "ip.src", "ip.dst", "ipv6.src", "ipv6.dst")}
    ends = sorted({src for src, dst in pairs if src and "," not in src and (dst, src) in pairs})
    while ends:
        chosen = []
        for end in ends:
            if not any((end, other) in pairs or (other, end) in pairs for other in chosen):
                chosen.append(end)
        ends = [end for end in ends if end not in chosen]
        yield chosen


@pytest.mark.slow
def test_public_captures_lose_nothing_with_either_end_as_the_customer(weir, lab):
    captures = sorted(Path(os.environ.get("SAMPLES", "/nonexistent"), "pcaps").glob("*"))
    if not captures:
        pytest.skip("SAMPLES has no captures")
    for capture in captures:
        for ends in customer_sets(capture):
            config = "".join(f"customer add {end}\n" for end in ends) + "symmetry on records 4096\n"
            report = weir.json("replay", capture, "config", lab.file("config", config))
            assert report["drops"]["asymmetric"] == 0, (capture.name, report["top_flows"])
