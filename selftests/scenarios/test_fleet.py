"""Boxes that share through NATS. The benchmark `fleet` says how soon."""

import pytest

from ..lab import tcp
from ..lab.fleet import NUMBERS, PASSWORD, SERVERS, Cluster, Fleet
from ..lab.hosts import Host, eventually
from ..lab.site import IPV4
from ..lab.traffic import attackers, dotted, stream
from ..lab.volleys import KINDS, packets_of, volley
from ..lab.weir import TESTED, Daemon, Weir

ALL = set(NUMBERS)


@pytest.fixture
def fleet(lab):
    fleet = Fleet(lab, TESTED)
    fleet.join()
    yield fleet
    for daemon in fleet.daemons:
        daemon.stop()


def settles(fleet, source, passing):
    return eventually(lambda: fleet.passing(source) == passing, 90)


def flooded(fleet, box, kind, pps):
    return volley(fleet.outside, f"lab-out{box}", fleet.boxes[box].link("lab-in")["address"],
                  packets_of(KINDS[kind], IPV4.server), pps)


def test_filters_revocations_and_mitigations_reach_every_box(fleet, lab):
    one, two, three = (fleet.weirs[n] for n in (1, 2, 3))
    listener = tcp.listen(fleet.server, IPV4.server, 443)
    connections = [tcp.connect(fleet.outside, IPV4.client, listener) for _ in range(40)]
    assert all(connection.works(20_000) for connection in connections)
    assert sum(weir.json()["answered"] > 0 for weir in fleet.weirs.values()) >= 4

    one("filter add src 10.0.0.1 drop list private")
    one("filter add src 10.0.0.2 drop for 1h")
    assert settles(fleet, "10.0.0.2", set()) and fleet.passing("10.0.0.1") == ALL - {1}
    taken, = two.json("filter list")["filters"]
    assert taken["list"] == "fleet:box1:default" and 3400 < taken["expires_in_s"] <= 3601
    assert "fleet:" not in two("export")
    one("fleet share add private")
    assert settles(fleet, "10.0.0.1", set())
    one("filter import", lab.file("many", dotted(attackers(20_000))), "drop", "list", "private")
    assert settles(fleet, "10.0.0.1", ALL) and three.json()["filters"] == 20_001

    port = connections[0].client.getsockname()[1]
    two(f"protect revoke src {IPV4.client} sport {port} dst {IPV4.server} dport 443")
    assert eventually(lambda: all("fleet:box2:revoked" in weir("status")
                                  for weir in fleet.weirs.values() if weir is not two))
    assert connections[1].works()

    two("auto on")
    three("auto on threshold 1000pps hold 1s")
    with flooded(fleet, 3, "syn", 3000):
        assert eventually(lambda: two.json()["auto"]["protected_ports"] == 1)
    with flooded(fleet, 3, "reflection", 3000):
        assert eventually(lambda: "fleet:box3:auto:filters" in two("status"))
        dropped = two.json()["dropped"]
        with flooded(fleet, 2, "reflection", 500):
            assert eventually(lambda: two.json()["dropped"] >= dropped + 500)
        assert not two.json("incidents")["incidents"], "so the filter was box 3's"
    assert eventually(lambda: "auto:filters" not in two("status")
                      and two.json()["auto"]["protected_ports"] == 0)

    one("fleet leave")
    assert one.json()["filters"] == 20_001 and "no box" in two.error("fleet forget box9")
    two("fleet forget box1")
    assert settles(fleet, "10.0.0.2", ALL - {1})


@pytest.mark.slow
def test_they_converge_after_a_partition_and_the_loss_of_each_server(fleet):
    one, five = fleet.weirs[1], fleet.weirs[5]
    for source in ("10.0.0.1", "10.0.0.2"):
        one(f"filter add src {source} drop")
    assert settles(fleet, "10.0.0.2", set())
    fleet.outside.ip("rule add dport 8000 table 5")
    with stream(fleet.outside.socket("10.0.0.1"), fleet.server.socket(IPV4.server, 8000)) as bad:
        fleet.hub.ip("link set lab-box5 nomaster")
        one("filter del src 10.0.0.2")
        one("filter add src 10.0.0.3 drop")
        five("filter add src 10.0.0.5 drop")
        assert settles(fleet, "10.0.0.3", {5}) and fleet.passing("10.0.0.2") == ALL - {5}
        assert eventually(lambda: "NOT in step" in five("status"), 60, 0.5)
        fleet.hub.ip("link set lab-box5 master lab-bridge")
        assert settles(fleet, "10.0.0.2", ALL) and settles(fleet, "10.0.0.5", set())
        assert fleet.passing("10.0.0.3") == set()
        for index, address in enumerate(SERVERS[:2]):
            fleet.cluster.processes[index].kill()
            one(f"filter add src 10.0.1.{index} drop")
            one(f"filter del src 10.0.{'1.0' if index else '0.3'}")
            assert settles(fleet, f"10.0.1.{index}", set())
            assert settles(fleet, f"10.0.{'1.0' if index else '0.3'}", ALL)
            fleet.cluster.start(address)
    assert bad.sent > 1000 and bad.received == 0, "enforcement has never lapsed"


def test_sharing_a_list_that_does_not_exist_warns(weir):
    weir("filter add src 10.0.0.1 drop list private")
    assert weir.run("fleet share add Private").stderr == ""
    assert 'no list "privat"' in weir.run("fleet share add privat").stderr
    assert "fleet share add privat\n" in weir("export")
    assert weir.run("fleet share del privat").stderr == ""
    config = "fleet share add later\nfilter add src 10.0.0.2 drop list later\n"
    assert "no list" not in weir.run("apply -", input=config).stderr


def test_nats_needs_the_right_credentials_and_a_trusted_certificate(lab):
    hub = Host(lab)
    hub.ip(*(f"address add {each} dev lo" for each in SERVERS))
    cluster, weir = Cluster(hub), Weir(hub, TESTED)
    assert "nats connect" in weir.run("fleet join name one").stderr
    daemon = Daemon(weir)
    wrong = lab.file("wrong", "weir:guess\n")
    for statement, cause in ((f"{cluster.statement} credentials {wrong}", "Authentication"),
                             (cluster.statement.split(" ca ")[0], "SSL")):
        weir(statement)
        assert eventually(lambda: cause in weir.json()["fleet"].get("problem", "")), weir("status")
    weir(cluster.statement)
    assert eventually(lambda: "in step with 0" in weir("status"), 60)
    assert "password" not in weir("export") + daemon.log.read_text()
    daemon.stop()
    for encoding in ("utf-8-sig", "utf-16"):
        cluster.credentials.write_text(f"# ours\r\nweir:{PASSWORD} \r\n", encoding)
        assert "has no box" in weir.error("fleet forget two"), "it has logged in"


@pytest.mark.slow
def test_two_boxes_of_one_name_are_told_so(lab):
    hub = Host(lab)
    hub.ip(*(f"address add {each} dev lo" for each in SERVERS))
    cluster, twins = Cluster(hub), [Weir(hub, TESTED) for _ in range(2)]
    for number, weir in enumerate(twins):
        weir("apply -", input=f"{cluster.statement}\nfleet join name twin\n"
             f"filter add src 10.0.0.{number}\n")
        Daemon(weir)
    assert eventually(lambda: any("the same name" in weir("status") for weir in twins), 60, 1)
    twins[1]("fleet join name other")
    assert eventually(lambda: all("in step with 1" in weir("status") for weir in twins), 60, 1)
