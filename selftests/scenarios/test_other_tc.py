"""Running first on the tc hooks, with tcx and without."""

import pytest

from ..lab import tcp, tcx
from ..lab.hosts import eventually
from ..lab.kill import kill_at_each_step
from ..lab.peers import Peers
from ..lab.site import IPV4
from ..lab.traffic import stream
from ..lab.weir import Daemon, Weir

CONFIG = f"""attach lab-in protect 443
filter add dst {IPV4.attacker}
filter add dst {IPV4.client} proto udp pass
"""


def choose_kernel(weir, kernel):
    if kernel == "clsact":
        weir.env[tcx.HIDDEN] = "1"
    elif not tcx.is_offered(weir.host):
        pytest.skip("this kernel has no tcx")


def intrude(site, how, program="accept_all"):
    """`how` is "tcx", or a filter's priority and protocol."""
    peers = Peers(site.server)
    for side in tcx.SIDES:
        if how == "tcx":
            peers.attach_tcx("lab-in", side, program)
        else:
            peers.attach_filter("lab-in", side, program, *how.split())
    return peers


def order(site):
    return [list(tcx.programs(site.server, "lab-in", side).values()) for side in tcx.SIDES]


def is_first_and_single(site):
    return all(names[0] == own and names.count(own) == 1
               for names, own in zip(order(site), ("weir_tc_in", "weir_tc")))


@pytest.fixture
def listener(site):
    site.act_like_nics()
    return tcp.listen(site.server, IPV4.server, 443)


@pytest.mark.parametrize("kernel, how", (("tcx", "tcx"), ("tcx", "1 ip"), ("clsact", "1 all"),
                                         ("clsact", "7 ip")))
def test_runs_before_a_program_that_accepts_everything(site, weir, listener, kernel, how):
    choose_kernel(weir, kernel)
    peers = intrude(site, how)
    assert site.reaches(IPV4.attacker)
    weir("apply -", input=CONFIG)
    before = peers.counted()
    connection = tcp.connect(site.outside, IPV4.client, listener)
    assert connection.works(100_000) and tcp.info(connection.server).sack
    assert weir.json()["answered"] >= 1 and not site.reaches(IPV4.attacker)
    assert peers.counted() > before and not weir.warnings_of("tc_order")
    connection.close()
    weir("--force detach lab-in")
    assert order(site) == 2 * [["accept_all"]]


@pytest.mark.parametrize("kernel, how", (("tcx", "tcx"), ("clsact", "1 all")))
def test_the_daemon_overtakes_a_program_that_comes_later(site, weir, listener, kernel, how):
    choose_kernel(weir, kernel)
    weir("apply -", input=CONFIG)
    connection = tcp.connect(site.outside, IPV4.client, listener)
    assert connection.works()
    xdp = site.server.link("lab-in")["xdp"]
    intrude(site, how)
    assert site.reaches(IPV4.attacker)
    assert "accept_all runs before weir" in weir.warnings_of("tc_order")[0]["problem"]
    assert "warn  tc_order" in weir("doctor")

    daemon = Daemon(weir)
    assert is_first_and_single(site)
    intrude(site, how)
    assert eventually(lambda: daemon.log.read_text().count("attached in") == 2)
    assert is_first_and_single(site) and not site.reaches(IPV4.attacker)
    assert not weir.warnings_of("tc_order")
    assert connection.works(100_000) and site.server.link("lab-in")["xdp"] == xdp
    daemon.stop()


def test_warns_where_it_cannot_be_first_and_overtakes_the_rest(site, weir):
    choose_kernel(weir, "clsact")
    intrude(site, "1 ip", "count_all")
    intrude(site, "2 all")
    weir("apply -", input=CONFIG)
    assert order(site)[1] == ["count_all", "weir_tc", "accept_all"]
    assert "priority above 1" in weir.warnings_of("tc_order")[0]["remedy"]
    before = tcx.programs(site.server, "lab-in", "egress")
    daemon = Daemon(weir)
    assert daemon.logs("count_all runs before weir")
    assert tcx.programs(site.server, "lab-in", "egress") == before
    daemon.stop()


def test_leaves_priority_1_to_others_while_nothing_is_in_its_way(site, weir):
    choose_kernel(weir, "clsact")
    weir("attach lab-in")
    assert "pref 1077" in site.server.run("tc", "filter", "show", "dev", "lab-in", "egress").stdout


def test_tcx_needs_no_clsact(site, weir):
    choose_kernel(weir, "tcx")
    site.server.run(*"tc qdisc add dev lab-in ingress".split())
    assert site.reaches(IPV4.attacker)
    weir("apply -", input=CONFIG)
    assert not site.reaches(IPV4.attacker) and weir.json()["interfaces"][0]["attached"]


@pytest.mark.parametrize("kernel, how", (("tcx", "tcx"), ("clsact", "1 all")))
def test_each_packet_is_judged_once_while_weir_moves(site, weir, kernel, how):
    choose_kernel(weir, kernel)
    weir("apply -", input=CONFIG)
    assert site.hears(IPV4.client)
    with (stream(*reversed(site.ends(IPV4.client))) as wanted,
          stream(*reversed(site.ends(IPV4.attacker))) as blocked):
        for _ in range(3):
            intrude(site, how, "count_all")
            weir("restore")
            assert is_first_and_single(site)
    assert wanted.received == wanted.sent > 20 and blocked.received == 0
    counted = sorted(each["packets"] for each in weir.json("filter list")["filters"])
    assert counted == sorted((wanted.sent, blocked.sent))


@pytest.mark.parametrize("kernel", ("tcx", "clsact"))
def test_a_killed_move_from_priority_1077_translates_each_segment_once(site, listener, kernel):
    def go_back():
        tcx.strip(site.server, "lab-in")
        weir.env[tcx.HIDDEN] = "1"
        weir("restore")
        if kernel == "tcx":
            del weir.env[tcx.HIDDEN]
        else:
            intrude(site, "1 all", "count_all")

    weir = Weir(site.server)
    choose_kernel(weir, kernel)
    weir("apply -", input=CONFIG)
    connection = tcp.connect(site.outside, IPV4.client, listener)
    assert connection.works() and weir.json()["answered"] >= 1
    doubled = 0
    for step in kill_at_each_step(weir, go_back, "restore", only="PROG_(AT|DE)TACH|TFILTER"):
        doubled += order(site)[1].count("weir_tc") == 2
        assert connection.works(20_000) and tcp.serves(site.outside, IPV4.client, listener), step
        weir("restore")
        assert is_first_and_single(site) and connection.works(), step
    assert doubled
