"""Where cookies cannot work, they stand aside and say so, and they come back when they can."""

import pytest

from ...lab import tcp
from ...lab.containers import INNER_PORT, publish_container
from ...lab.hosts import eventually
from ...lab.site import IPV4, IPV6, OTHER_WAY
from ...lab.weir import Daemon
from ..http.conftest import get
from .conftest import PORT, only_ipv4, spoofed


def assert_warns_everywhere(site, weir, daemon, check, words):
    assert weir.warnings() == {check}
    assert words in weir("status") and words in weir("doctor") and daemon.logs(words)
    assert f'weir_warning{{check="{check}",subject=""}} 1' in get(site.box, "/metrics")[1]


@pytest.mark.parametrize("placement", ("host", "router"))
@only_ipv4
def test_replies_that_leave_by_another_way(site, weir, service, protect, family):
    site.add_other_way(site.server, IPV4.client)
    assert service.connect().works(), "the control: it works without weir"
    protect("http listen 127.0.0.1")
    daemon = Daemon(weir)
    first = service.client()
    first.connect(service.listener.getsockname())
    with pytest.raises(ConnectionResetError):
        first.sendall(b"hello")
        first.recv(1)
    connections = [service.connect() for _ in range(50)]
    assert all(connection.works(20_000) for connection in connections)
    assert_warns_everywhere(site, weir, daemon, "server_unheard", "no reply crosses weir")

    site.server.ip(f"route del {IPV4.client}")
    assert service.connect().works() and not weir.warnings()
    assert daemon.logs("the warning server_unheard has ended")
    assert all(connection.works() for connection in connections)
    assert service.flood("syn", spoofed(family), 1000) <= len(connections), "their last ACKs"


@pytest.mark.parametrize("has_daemon", (False, True), ids=("alone", "daemon"))
def test_syn_acks_that_the_nic_loses(site, weir, service, protect, family, has_daemon):
    protect("http listen 127.0.0.1" if has_daemon else "")
    daemon = Daemon(weir) if has_daemon else None
    tcp.lose(site.wire, "lab-near", "tcp flags == syn|ack tcp window 0")
    for _ in range(3):
        assert service.connect().works()
    answered = weir.json()["answered"]
    assert all(service.connect().works() for _ in range(25))
    assert weir.json()["answered"] == answered, "none had to retransmit"
    if daemon:
        assert_warns_everywhere(site, weir, daemon, "syn_acks_lost", "do not reach clients")

    assert tcp.heal(site.wire) and weir.warnings() == {"syn_acks_lost"}
    assert all(service.connect().works() for _ in range(32))
    assert not weir.warnings()
    opened = site.server.counter("TcpInSegs")
    service.flood("syn", spoofed(family), 1000)
    assert site.server.counter("TcpInSegs") - opened <= 32, "their last ACKs"


@only_ipv4
def test_a_forged_flood_that_repeats_itself_never_makes_them_stand_aside(weir, service, protect,
                                                                         family):
    protect()
    seen = []

    def gets_canaries_through():
        seen.append(service.flood("syn,same", spoofed(family), 2000))
        service.flood("ack,same", spoofed(family), 2000)
        return sum(seen) >= 20

    assert eventually(gets_canaries_through, gap_s=0.7) and not weir.warnings()
    assert service.flood("syn", spoofed(family), 2000) == 0


@pytest.mark.parametrize("placement", ("router",))
@only_ipv4
def test_a_client_of_a_server_that_stalls_waits_and_is_served(site, weir, service, protect):
    protect()
    assert service.connect().works()
    tcp.lose(site.server, "lab-up", "tcp flags == syn")
    client = service.client()
    client.connect(service.listener.getsockname())
    client.sendall(b"hello")
    assert eventually(lambda: weir.warnings() == {"server_unheard"})
    tcp.heal(site.server)
    service.listener.settimeout(60)
    assert tcp.accept(client, service.listener).server.recv(9) == b"hello" and not weir.warnings()


@only_ipv4
def test_the_first_clients_after_the_replies_have_moved_are_reset(site, service, protect):
    protect()
    assert service.connect().works()
    site.add_other_way(site.server, IPV4.client)
    first = service.client()
    first.connect(service.listener.getsockname())
    first.sendall(b"hello")
    assert eventually(lambda: tcp.is_closed(first), 60) and service.connect().works()


@pytest.mark.parametrize("placement", ("host", "router"))
def test_replies_to_only_some_clients_leave_by_another_way(site, weir, service, protect, family):
    """Those to a load balancer's health checks still cross weir, so the server is heard."""
    def passes_health_check():
        return tcp.serves(site.outside, family.attacker, service.listener)

    site.add_other_way(site.box, family.client)
    assert service.connect().works(), "the control: it works without weir"
    protect()
    assert passes_health_check() and not weir.warnings()
    first = service.client()
    first.connect(service.listener.getsockname())
    first.sendall(b"hello")
    assert eventually(lambda: passes_health_check() and weir.warnings_of("replies_astray"))
    assert "clients hang at 1 server, since some replies leave by lab-back" in weir("status")

    weir("http listen 127.0.0.1")
    daemon = Daemon(weir)
    assert daemon.logs("cookies stand aside for 1 server, since")
    assert eventually(lambda: passes_health_check() and tcp.is_closed(first), 60)
    connections = [service.connect() for _ in range(20) if passes_health_check()]
    assert len(connections) == 20 and all(each.works(20_000) for each in connections)
    assert_warns_everywhere(site, weir, daemon, "replies_astray", "cookies stand aside")

    site.act_like_nics()
    weir("attach lab-back")
    assert daemon.logs("the warning replies_astray has ended") and not weir.warnings()
    answered = weir.json()["answered"]
    assert service.connect().works(20_000) and weir.json()["answered"] == answered + 1
    assert all(each.works() for each in connections)


@pytest.mark.parametrize("server", ("container", "own"))
def test_replies_that_a_rule_leads_astray(site, weir, service, protect, family, server):
    """The rule goes by a port, or by the address before NAT, so a plain lookup does not show it."""
    def connect(source):
        client = tcp.tcp_socket(site.outside, source)
        client.connect((family.server, PORT))
        return client

    def serves(source):
        return tcp.accept(connect(source), listener).works()

    listener, rule = service.listener, f"ipproto tcp sport {PORT}"
    if server == "container":
        container, address = publish_container(site.server, family, PORT)
        listener, rule = tcp.listen(container, address, INNER_PORT), f"from {address}"
    site.add_other_way(site.server, family.client, table="7")
    site.server.run("ip", "-6" if family is IPV6 else "-4", *f"rule add {rule} lookup 7".split())
    assert serves(family.client), "the control: it works without weir"
    protect()
    daemon = Daemon(weir)
    assert serves(family.attacker) and not weir.warnings()
    first = connect(family.client)
    first.sendall(b"hello")
    assert eventually(lambda: serves(family.attacker) and tcp.is_closed(first), 60)
    assert daemon.logs("cookies stand aside for 1 server, since some replies leave by lab-back")
    assert serves(family.client)
    weir("attach lab-back")
    assert daemon.logs("the warning replies_astray has ended")


def test_a_standby_uplink_is_warned_of_and_once_attached_takes_over(site, weir, service, protect,
                                                                    family):
    gateway = OTHER_WAY[family][1]
    site.add_other_way(site.server, family.attacker)
    site.act_like_nics()
    protect()
    connection = service.connect()
    assert not weir.warnings()
    site.server.ip(f"route add default via {gateway} metric 2000")
    assert [each["subject"] for each in weir.warnings_of("other_uplink")] == ["lab-back"]
    weir("attach lab-back")
    site.server.ip(f"route del default via {family.gateway}")
    assert connection.works(100_000) and service.connect().works() and not weir.warnings()


@pytest.mark.parametrize("placement", ("bridge",))
@only_ipv4
def test_a_bridge_s_own_default_route_is_no_uplink(site, weir, protect):
    site.add_other_way(site.box, IPV4.attacker)
    site.box.ip(f"route add default via {OTHER_WAY[IPV4][1]}")
    protect()
    assert not weir.warnings()


@pytest.mark.parametrize("is_astray", (False, True), ids=("banned", "guessable"))
@only_ipv4
def test_a_stalled_client_that_shows_too_little_takes_cookies_from_nobody(site, weir, service,
                                                                          protect, is_astray):
    """One is dropped by the firewall. The other has no timestamps, so it may be a lucky forger."""
    def has_stalled_for_long():
        return service.connect().works() and tcp.info(stalled).backoff >= 4

    site.add_other_way(site.box, IPV4.attacker, "main" if is_astray else "7")
    site.outside.sysctl("ipv4/tcp_timestamps", int(not is_astray))
    site.server.run("nft", "-f", "-", input=f"""table ip ban {{ chain input {{
        type filter hook input priority 0; ip saddr {IPV4.attacker} drop; }}; }}""")
    protect()
    Daemon(weir)
    assert service.connect().works()
    stalled = tcp.tcp_socket(site.outside, IPV4.attacker)
    stalled.connect(service.listener.getsockname())
    stalled.sendall(b"hello")
    assert eventually(has_stalled_for_long, 60)
    assert bool(weir.warnings_of("replies_astray")) == is_astray
    answered = weir.json()["answered"]
    assert service.connect().works() and weir.json()["answered"] == answered + 1
