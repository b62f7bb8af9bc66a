"""Floods that never reach the server. tests/cookies covers what takes a chosen packet."""

import ipaddress
import time

import pytest

from ...lab.hosts import eventually
from ...lab.web import WebSite
from .conftest import FIRST_SIGHTS, PORT, everywhere, first_sights_since, only_ipv4, spoofed

FORGERIES = ("ack", "ack,data", "ack,fin", "rst", "rst,ack", "syn,ack", "fin")


@everywhere
def test_syns_are_answered_and_leave_no_state(site, weir, service, protect, family):
    protect("protect limit 1mpps", "monitor on")
    assert service.flood("syn,stamped", spoofed(family), 2000) >= 1000
    weir("monitor off")
    before, replies = weir.json(), site.outside.counter("TcpInSegs")
    seen = service.flood("syn,stamped", spoofed(family), 20_000)
    after = weir.json()
    assert seen == 0 and after["protect"]["flows"] == before["protect"]["flows"] == 0
    assert after["answered"] - before["answered"] == 20_000
    assert site.outside.counter("TcpInSegs") - replies > 10_000
    assert service.connect().works()


@pytest.mark.parametrize("placement", ("host", "router"))
def test_forged_segments_are_dropped_in_xdp(weir, service, protect, family, placement):
    assert service.flood("ack", spoofed(family), 1000) == 1000
    began, probes = time.monotonic(), 0
    protect()
    for kind in FORGERIES:
        for options in ("", ",stamped"):
            seen = service.flood(kind + options, spoofed(family), 3000)
            assert not seen or (placement == "router" and kind.startswith("ack")), kind + options
            probes += seen
    status = weir.json()
    assert probes <= first_sights_since(began)
    assert status["drops"]["no_cookie"] == 6000 * len(FORGERIES) - probes
    assert status["protect"]["flows"] == 0


def test_forgeries_that_name_a_real_connection_are_dropped_too(service, protect, family, stamps):
    protect()
    connection = service.connect(40000)
    assert connection.works()
    client = ipaddress.ip_address(family.client).packed
    for kind in FORGERIES:
        seen = service.flood(kind + ",stamped", client, 5000, f"{PORT},40000")
        assert seen <= (5 if "rst" in kind else 0), "only a reset in the window needs no cookie"
    assert connection.works()


def test_it_is_a_poor_reflector(site, weir, service, protect, family):
    victims = b"".join((ipaddress.ip_address(family.client) + i).packed for i in range(1, 100))
    protect("protect limit 100pps")
    assert service.connect().works()
    site.outside.run("nft", "-f", "-", input="table inet quiet { chain out { type filter hook "
                     "output priority 0; tcp flags & rst != 0 drop; }; }")
    service.flood("syn", victims, 20_000)
    status = weir.json()
    assert 100 <= status["answered"] < 200 and status["drops"]["syn_limit"] > 19_000
    assert all(service.connect().works() for _ in range(300)), "a completed handshake is free"
    assert weir.json()["drops"]["syn_limit"] == status["drops"]["syn_limit"]


def test_nginx_survives_a_syn_flood_that_otherwise_fills_its_queue(site, weir):
    web = WebSite(site)
    web.expose_backlog()
    before = web.fetch_under_flood(2)
    assert before.served < before.tried and site.server.counter("TcpExtTCPReqQFullDrop") > 1000
    weir("attach lab-in mode native protect 80")
    assert eventually(web.fetch)
    turned_away = site.server.counter("TcpExtTCPReqQFullDrop")
    after = web.fetch_under_flood(2, patience_s=30)
    assert after.served == after.tried and weir.json()["answered"] > 1000
    assert site.server.counter("TcpExtTCPReqQFullDrop") == turned_away


@pytest.mark.parametrize("placement", ("host", "router"))
@only_ipv4
def test_a_flood_that_repeats_itself_gets_a_few_probes_through_a_router(service, protect, family,
                                                                        placement):
    protect()
    service.flood("ack", spoofed(family), 3 * FIRST_SIGHTS)
    time.sleep(1)  # for the second looks to come back
    began, seen = time.monotonic() - 1, 0
    for _ in range(2):
        seen += service.flood("ack,stamped,same", spoofed(family), 3000)
        time.sleep(0.2)
    assert seen == 0 if placement == "host" else 100 <= seen <= 110 * (time.monotonic() - began + 1)
