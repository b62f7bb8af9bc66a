"""What cookies cost, and whether a service lives through a flood behind them."""

import json
import os
import re
import statistics
import subprocess
import time

from ..lab import tcp
from ..lab.distant import DistantSite, Exchange
from ..lab.hosts import Lab, eventually
from ..lab.peers import Peers
from ..lab.site import IPV4, Site
from ..lab.traffic import Flood, attackers, packed
from ..lab.weir import Daemon, Weir
from .report import Report
from .wire import PACKETS, PORT, ROUNDS, TARGET, Target, costs_over_floor, cpus

FLOOD_PACKETS = 1_000_000
BULK_ROUNDS = 31

SYNPROXY = f"""table inet bench {{
    chain raw {{ type filter hook prerouting priority raw;
        tcp dport {PORT} tcp flags syn notrack
    }}
    chain input {{ type filter hook input priority filter;
        tcp dport {PORT} ct state invalid,untracked synproxy mss 1460 wscale 7 timestamp sack-perm
        ct state invalid drop
    }}
}}"""

CONNTRACK = """table inet bench {
    chain early { type filter hook prerouting priority -150; ct state invalid drop; }
}"""


def absorb_replies(target: Target) -> None:
    Peers(target.outside).attach_xdp("lab-out", "drop_all")


def weir(target: Target, addresses: list[int]) -> None:
    absorb_replies(target)
    Weir(target.host)(f"attach lab-in mode native protect {PORT}")


def netfilter(target: Target, ruleset: str) -> None:
    absorb_replies(target)
    gateway = target.outside.link("lab-out")["address"]
    target.host.ip(f"address add {TARGET}/24 dev lab-in", f"route add default via {IPV4.gateway}",
                   f"neighbour add {IPV4.gateway} lladdr {gateway} dev lab-in")
    target.host.run("nft", "-f", "-", input=ruleset)
    target.host.sysctl("netfilter/nf_conntrack_tcp_loose", 0)


def compare(report: Report, work: str, kind: str, peer: str, ruleset: str) -> None:
    def plain(target: Target, addresses: list[int]) -> None:
        netfilter(target, ruleset)

    def after_xdp(target: Target, addresses: list[int]) -> None:
        Peers(target.host).attach_xdp("lab-in", "pass_all")
        netfilter(target, ruleset)

    def check(target: Target) -> None:
        stats = target.outside.run("ethtool", "-S", "lab-out").stdout
        replies = sum(map(int, re.findall(r"rx_queue_\d+_xdp_drops: (\d+)", stats)))
        expected = ROUNDS * PACKETS if "syn" in kind else 0
        if target.host.counter("TcpInSegs") or abs(replies - expected) > 100:
            raise AssertionError(f"a contender sent {replies} replies, or let the flood through")

    ours, theirs, same_path = costs_over_floor(FLOOD_PACKETS, weir, plain, after_xdp, kind=kind,
                                               check=check)
    report.ratio(work, "ns", ours, peer, theirs, 4)
    report.note(f"  {peer} after an XDP_PASS", f"{same_path:.0f} ns: {same_path / ours:.1f}x")


def answering(report: Report) -> None:
    compare(report, "Answer a SYN", "syn,stamped", "synproxy", SYNPROXY)


def dropping(report: Report) -> None:
    compare(report, "Drop a forged ACK", "ack,stamped", "conntrack", CONNTRACK)


def protected_site(lab: Lab) -> tuple[Site, Weir]:
    site = Site(lab)
    site.act_like_nics()
    instance = Weir(site.server)
    instance(f"attach lab-in mode native protect {PORT}")
    return site, instance


def surviving(report: Report) -> None:
    """A request is a new connection that carries data both ways within a second.

    All senders share one core. A veth loses packets that one core sends while another receives.
    """
    with Lab() as lab:
        cpu = cpus()[0]
        lab.callback(os.sched_setaffinity, 0, cpus())
        os.sched_setaffinity(0, {cpu})
        site, instance = protected_site(lab)
        listener = tcp.listen(site.server, IPV4.server, PORT)
        listener.settimeout(1)
        sources = lab.file("sources", packed(attackers(FLOOD_PACKETS)))
        floods = [Flood(site.outside, "lab-out", site.server.link("lab-in")["address"], IPV4.server,
                        sources, kind, PORT).open(60, cpu).start(FLOOD_PACKETS)
                  for kind in ("syn,stamped", "ack,stamped")]
        served = tried = 0
        while not all(flood.is_done() for flood in floods):
            tried += 1
            served += tcp.serves(site.outside, IPV4.client, listener)
        sent = sum(flood.wait()[0] for flood in floods)
        sockets = site.server.counter("TcpPassiveOpens") - served
        flows = instance.json()["protect"]["flows"]
    report.judge(f"{sent:,} forged SYNs and ACKs",
                 f"{served} of {tried} requests; {sockets} other sockets, {flows} flows left",
                 "99.9%", served >= 0.999 * tried and sockets <= tried - served >= flows)


def bulk(report: Report) -> None:
    def gbits(site: Site, *options: str) -> float:
        done = site.outside.run("iperf3", "--json", "--client", IPV4.server, "--port", PORT,
                                "--time", "1", *options)
        return float(json.loads(done.stdout)["end"]["sum_received"]["bits_per_second"]) / 1e9

    with Lab() as lab:
        sites = [protected_site(lab)[0], Site(lab)]
        sites[1].act_like_nics()
        Weir(sites[1].server)("attach lab-in mode native")
        for site in sites:
            site.server.start("iperf3", "--server", "--port", PORT, stdout=subprocess.DEVNULL)
            eventually(lambda: site.server.run("ss", "-Htln").stdout)
        for way, options in (("up", ()), ("down", ("--reverse",))):
            rounds = [[gbits(site, *options) for site in sites] for _ in range(BULK_ROUNDS)]
            share = statistics.median(protected / plain for protected, plain in rounds)
            plain = statistics.median(plain for _, plain in rounds)
            report.judge(f"Bulk TCP, {way}load", f"{share:.0%} of {plain:.1f} Gbit/s unprotected",
                         "90%", share >= 0.9)


def far_times_s(is_protected: bool, rtt_ms: int, loss_percent: int, sources: list[str],
                gap_s: float, **sizes: int) -> tuple[list[float], int]:
    """How long each exchange took, in order of time, and how many SYNs were sent again."""
    with Lab() as lab:
        site = DistantSite(lab, rtt_ms)
        if is_protected:
            instance = Weir(site.server)
            instance(f"attach lab-in mode native protect {PORT}")
            Daemon(instance)
        site.server.sysctl("core/somaxconn", len(sources))
        eventually(lambda: site.hears(IPV4.client) and site.reaches(IPV4.client))
        site.lose(loss_percent)
        exchange = Exchange(site.outside, tcp.listen(site.server, IPV4.server, PORT), **sizes)
        times_s = sorted(exchange.times_s(sources, gap_s))
        repeated = site.outside.counter("TcpExtTCPSynRetrans")
    return times_s, repeated


def lossy(report: Report) -> None:
    """Each exchange is a new connection, at 50 ms with 2% lost each way."""
    kinds = (("a page", 3000, 0.002, {"reply_bytes": 10_000}),
             ("the server first", 3000, 0.002, {"greeting_bytes": 40, "reply_bytes": 200}),
             ("a download", 1000, 0.02, {"reply_bytes": 300_000}),
             ("an upload", 1000, 0.02, {"request_bytes": 300_000}))
    for name, count, gap_s, sizes in kinds:
        ours, plain = (far_times_s(is_protected, 50, 2, [IPV4.client] * count, gap_s,
                                   **sizes)[0][count * 99 // 100] for is_protected in (True, False))
        report.judge(f"2% loss, {name}", f"99th percentile {ours:.2f} s, unprotected "
                     f"{plain:.2f} s: {ours / plain:.2f}x", "1.5x", ours <= 1.5 * plain)


def bursting(report: Report) -> None:
    sources = [f"198.51.100.{1 + number % 250}" for number in range(4000)]
    ours, plain = (far_times_s(is_protected, 200, 0, sources, 0, reply_bytes=1)[1]
                   for is_protected in (True, False))
    report.judge("4,000 SYNs from a /24 at 200 ms", f"{ours} sent again, unprotected {plain}",
                 "no more", ours <= plain)


def following(report: Report) -> None:
    """From a change of the host until the daemon has put it in force."""
    with Lab() as lab:
        site, instance = protected_site(lab)
        Daemon(instance)
        delays_s = []
        for mtu in range(1400, 1420):
            began = time.monotonic()
            site.server.ip(f"link set lab-in mtu {mtu}")
            site.server.sysctl("ipv4/ip_forward", mtu % 2)
            eventually(lambda: (config := instance.cookie_config())["mtu"] == mtu and
                       config["forwarding"] == mtu % 2, gap_s=0)
            delays_s.append(time.monotonic() - began)
    report.judge("Following an MTU and forwarding", f"{max(delays_s) * 1000:.0f} ms at worst",
                 "1 s", max(delays_s) < 1)
