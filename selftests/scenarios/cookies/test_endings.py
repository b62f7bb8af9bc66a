"""A connection that weir can no longer carry is reset, and never left hanging."""

import os
import subprocess
from contextlib import suppress

import pytest

from ...lab import packets, tcp
from ...lab.hosts import eventually
from ...lab.site import IPV4
from ...lab.traffic import attackers, dotted
from ...lab.weir import Daemon
from .conftest import PORT, everywhere, only_ipv4

ACK = 0x10


def is_reset(end):
    with suppress(ConnectionResetError):
        end.recv(1)
        return False
    return True


def add_flows(site, count):
    """weir takes an acknowledgement of the server's for a connection. A second makes it busy."""
    segments = (packets.segment(IPV4.server, client, PORT, 40000, ACK, 1)
                for client in dotted(attackers(count)).split())
    packets.send_all(site.server, (each for each in segments for _ in range(2)))


@pytest.fixture
def silent_clients(site):
    site.outside.run("nft", "-f", "-", input=f"""table ip absent {{ chain in {{
        type filter hook prerouting priority 0; ip daddr {IPV4.attackers} drop; }}; }}""")


@pytest.fixture
def one_cpu(lab):
    """The kernel never evicts the last few entries that an idle CPU has made."""
    lab.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


@pytest.mark.parametrize("placement", ("host", "router"))
@only_ipv4
def test_the_losers_of_a_full_table_are_reset_and_counted(site, weir, service, protect, stamps,
                                                          silent_clients, one_cpu):
    protect("protect flows 32768")
    client_first, server_first = service.connect(), service.connect()
    assert client_first.works() and server_first.works() and not weir.warnings()
    add_flows(site, 100_000)
    assert weir.warnings() == {"flows_full"}

    client_first.client.settimeout(60)
    client_first.client.sendall(b"x")
    assert is_reset(client_first.client) and weir.json()["drops"]["lost_flow"] >= 1
    server_first.server.sendall(b"x")
    assert eventually(lambda: tcp.is_closed(server_first.client) and
                      tcp.is_closed(server_first.server), 60)


@only_ipv4
def test_the_table_changes_its_size_under_traffic(site, weir, service, protect, silent_clients):
    protect("protect flows 32768")
    busy, idle = service.connect(), service.connect()
    add_flows(site, 25_000)
    for size in (131072, 40000):
        resizing = weir.start(f"protect flows {size}")
        while resizing.poll() is None:
            assert busy.works(20_000)
        assert resizing.returncode == 0 and weir.json()["protect"]["flows_max"] == size
    status = weir.json()
    assert idle.works() and (status["dropped"], status["protect"]["flows"]) == (0, 25_002)

    add_flows(site, 35_000)
    assert "would cut some" in weir.error("protect flows 32768")
    weir("protect flows auto")
    assert weir.json()["protect"]["flows_max"] == 262144 and "flows" not in weir("export")


@only_ipv4
def test_the_daemon_grows_a_table_of_no_given_size(site, weir, service, protect, silent_clients):
    protect()
    Daemon(weir)
    idle = service.connect()
    add_flows(site, 200_000)
    assert eventually(lambda: weir.json()["protect"]["flows_max"] == 2 * 262144)
    weir("filter add dport 7")
    status = weir.json()["protect"]
    assert idle.works() and (status["flows"], status["flows_max"]) == (200_001, 2 * 262144)


@only_ipv4
def test_connections_outlast_the_pins_and_are_still_reset_at_a_detach(weir, service, protect):
    protect()
    connection = service.connect()
    weir.lose_pins()
    assert weir.json()["interfaces"][0]["attached"]
    weir("restore")
    assert connection.works(50_000)
    weir.lose_pins()
    assert "reset 1 connection " in weir.run("detach lab-in").stderr and is_reset(connection.client)


@pytest.mark.parametrize("placement", ("router",))
@only_ipv4
def test_the_clients_of_a_box_that_has_restarted_are_reset(weir, service, protect):
    protect()
    connections = [service.connect() for _ in range(10)]
    assert all(connection.works() for connection in connections)
    weir.lose_maps()
    weir("restore")
    for connection in connections:
        connection.client.sendall(b"x")
    assert eventually(lambda: all(tcp.is_closed(each.client) for each in connections), 60)


@everywhere
@pytest.mark.parametrize("mode", ("native", "skb"))
def test_detach_resets_both_ends_and_says_how_many(site, weir, service, protect, mode):
    older = service.connect()
    protect(mode=mode)
    connections = [service.connect() for _ in range(20)]
    assert all(connection.works() for connection in connections[:10])
    said = weir.run("detach lab-in").stderr
    assert "reset 20 connections" in said and "detach lab-in drain" in said
    assert all(is_reset(each.client) and is_reset(each.server) for each in connections)
    assert older.works() and service.connect().works()


@pytest.mark.parametrize("line", ("--force apply /dev/null", "attach lab-in side inside"))
@only_ipv4
def test_each_other_way_of_leaving_resets_them_too(weir, service, protect, line):
    protect()
    connection = service.connect()
    assert "reset 1 connection " in weir.run(line).stderr
    assert is_reset(connection.client) and is_reset(connection.server)


@only_ipv4
def test_draining_waits_for_them_and_makes_no_more(site, weir, service, protect):
    protect()
    spliced = service.connect()
    draining = weir.start("detach lab-in drain 10m", stderr=subprocess.PIPE)
    assert "waiting up to 10m for 1 connection" in draining.stderr.readline()
    newer = service.connect()
    assert weir.warnings() == {"detaching"}
    assert spliced.works(100_000) and weir.json()["answered"] == 1 and draining.poll() is None
    spliced.close()
    assert draining.wait(60) == 0 and "reset" not in draining.stderr.read()
    assert newer.works() and "xdp" not in site.box.link("lab-in")


@only_ipv4
def test_draining_ends_at_its_limit_or_when_it_is_killed(weir, service, protect):
    protect()
    spliced = service.connect()
    draining = weir.start("detach lab-in drain 10m", stderr=subprocess.PIPE)
    assert "waiting" in draining.stderr.readline()
    draining.kill()
    assert eventually(lambda: service.connect().close() or weir.json()["answered"] > 1)
    assert "reset 1 connection " in weir.run("detach lab-in drain 1s").stderr
    assert is_reset(spliced.client)


@pytest.mark.parametrize("answer, status, goes_on", (("r", 0, False), ("c", 1, True)))
@only_ipv4
def test_on_a_terminal_detach_asks_first(weir, service, protect, answer, status, goes_on):
    protect()
    connection = service.connect()
    keyboard, terminal = os.openpty()
    detaching = weir.start("detach lab-in", stdin=terminal, stderr=terminal)
    os.close(terminal)
    with open(keyboard, "r+b", buffering=0) as screen:
        shown = b""
        while b"cancel" not in shown:
            shown += screen.read(999)
        screen.write(f"{answer}\n".encode())
        assert detaching.wait(60) == status and b"1 connection" in shown
    assert connection.works() if goes_on else is_reset(connection.client)


@only_ipv4
def test_cookies_are_back_as_soon_as_the_interface_is_outside_again(weir, service, protect):
    protect()
    for side in ("inside", "outside"):
        assert "draining" not in weir.run(f"attach lab-in side {side}").stderr
    assert service.connect().works() and weir.json()["answered"] == 1
