"""What needs a whole machine: VLAN and tunnel devices, a virtio NIC, the dispatcher, systemd."""

import json
import os
import re
import subprocess
import time
from pathlib import Path

import pytest

from ..lab import tcp, tcx
from ..lab.hosts import BUILD, EMULATED, eventually
from ..lab.kill import kill_at_each_step
from ..lab.site import IPV4, Site
from ..lab.traffic import stream
from ..lab.weir import Daemon, Weir

pytestmark = pytest.mark.skipif(not EMULATED, reason="it changes the machine, so it runs in QEMU")

BLOCK = f"filter add src {IPV4.attacker}"


def as_init(script):
    """Runs in the guest's own namespaces, outside the lab's."""
    done = subprocess.run(["nsenter", "--target", "1", "--net", "--mount", "sh", "-ec", script],
                          stdout=subprocess.PIPE, text=True)
    assert done.returncode == 0, done.stdout
    return done.stdout


class TaggedSite(Site):
    def __init__(self, lab, protocols):
        self.protocols = protocols
        super().__init__(lab)

    def plug_in(self):
        self.outside.connect("lab-out", self.server, "lab-in")
        for host, link in ((self.outside, "lab-out"), (self.server, "lab-in")):
            host.run("ethtool", "-K", link, "txvlan", "off", "rxvlan", "off",
                     "tx-vlan-stag-hw-insert", "off")
            host.ip(f"link set {link} mtu 1508")  # a veth leaves room for one tag only
            for depth, protocol in enumerate(self.protocols, 1):
                host.ip(f"link add lab-{depth} up mtu 1500 link {link} "
                        f"type vlan proto {protocol} id {depth}")
                link = f"lab-{depth}"
        self.address(self.outside, link, link)


class VirtioSite(Site):
    NICS = ("eth0", "eth1")

    def plug_in(self):
        for nic, host, name in zip(self.NICS, (self.server, self.outside), ("lab-in", "lab-out")):
            as_init(f"ip link set {nic} name {name} netns /proc/{os.getpid()}/fd/{host.netns}")
            self.lab.callback(host.ip, f"link set {name} xdpdrv off",
                              f"link set {name} xdpgeneric off", f"link set {name} down mtu 1500",
                              f"link set {name} name {nic} netns 1")
            self.lab.callback(tcx.strip, host, name)
            host.ip(f"link set {name} up")
        self.address(self.outside, "lab-out", "lab-in")


class VmxnetSite(VirtioSite):
    NICS = ("eth2", "eth3")


def assert_filters(site, family, attach):
    weir = Weir(site.server)
    weir("apply -", input=f"filter add src {family.attacker}\nfilter add dst {family.attacker}\n")
    assert eventually(lambda: site.hears(family.attacker)) and site.reaches(family.attacker)
    weir(attach)
    assert eventually(lambda: site.hears(family.client)) and site.reaches(family.client)
    assert not site.hears(family.attacker) and not site.reaches(family.attacker)
    assert weir.json()["dropped"] == weir.json()["drops"]["filter"] == 2


@pytest.mark.parametrize("protocols", (["802.1Q"], ["802.1ad", "802.1Q"]), ids=("vlan", "qinq"))
def test_tagged_traffic_is_filtered_on_the_device_below(lab, family, protocols):
    assert_filters(TaggedSite(lab, protocols), family, "attach lab-in mode native")


def test_a_vlan_device_is_filtered_in_skb_mode(lab):
    assert_filters(TaggedSite(lab, ["802.1Q"]), IPV4, "attach lab-1")


def test_a_virtio_nic_is_filtered_in_its_driver(lab, family):
    assert_filters(VirtioSite(lab), family, "attach lab-in mode native")


def assert_protects(site, family):
    listener = tcp.listen(site.server, family.server, 443)
    weir = Weir(site.server)
    weir("attach lab-in mode native protect 443")
    assert eventually(lambda: site.hears(family.client))
    assert tcp.connect(site.outside, family.client, listener).works(100_000)
    assert weir.json()["answered"] >= 1 and weir.json()["protect"]["flows"] == 1


def test_cookies_keep_the_tags_on_their_replies(lab, family):
    site = TaggedSite(lab, ["802.1ad", "802.1Q"])
    site.act_like_nics()
    assert_protects(site, family)


def test_cookies_work_in_a_virtio_nic(lab, family):
    assert_protects(VirtioSite(lab), family)


@pytest.mark.parametrize("ipv6, kinds", ((False, ("ipip", "sit")),
                                         (True, ("ip6tnl mode ipip6", "ip6tnl mode ip6ip6"))))
def test_the_kernels_own_tunnels_talk_to_weirs(build, ipv6, kinds):
    near, far = build("near-far")
    near.tunnel(*near.ends("encapsulator"), *near.ends("decapsulator"), *near.customers(),
                *(f"binding add {prefix} decapsulator {far.address(ipv6)}"
                  for prefix in far.host_prefixes))
    for inner_ipv6, kind in enumerate(kinds):
        far.router.ip(f"link add lab-tunnel up type {kind} local {far.address(ipv6)} "
                      f"remote {near.address(ipv6)}",
                      f"route add {near.host_prefixes[inner_ipv6]} dev lab-tunnel")
        listener = tcp.listen(far.hosts, far.host(80, inner_ipv6), 80)
        assert tcp.connect(near.hosts, near.host(7, inner_ipv6), listener).works(200_000)
        shown = far.router.run("ip", "-json", "-statistics", "link", "show", "lab-tunnel").stdout
        assert all(way["bytes"] > 200_000 for way in json.loads(shown)[0]["stats64"].values())
        far.router.ip("link delete lab-tunnel")


def test_a_virtio_nic_with_jumbo_frames_works_or_says_why_it_fell_back(lab):
    site = VirtioSite(lab)
    site.server.ip("link set lab-in mtu 9000")
    site.outside.ip("link set lab-out mtu 9000")
    weir = Weir(site.server)
    said = weir("apply -", input=f"attach lab-in\n{BLOCK}")
    assert "native mode" in said or "MTU of 9000" in said
    assert eventually(lambda: site.hears(IPV4.client, 8000)) and not site.hears(IPV4.attacker, 8000)


def test_lro_is_turned_off_for_native_mode_and_left_on_if_that_fails(lab):
    def has_lro():
        return "large-receive-offload: on" in site.server.run("ethtool", "-k", "lab-in").stdout

    site = VmxnetSite(lab)
    site.server.run("ethtool", "-K", "lab-in", "lro", "on")
    assert has_lro()
    done = Weir(site.server).run("attach lab-in mode native", status=None)
    if os.uname().release.startswith("6.1."):  # vmxnet3 has XDP from 6.6
        assert "no native XDP" in done.stderr and has_lro()
    else:
        assert "turned LRO off" in done.stderr and "native mode" in done.stdout and not has_lro()


def losses(site):
    """What the kernel has lost outside XDP's verdicts. A swap touches none of these."""
    shown = site.outside.run("ip", "-json", "-statistics", "link", "show", "lab-out").stdout
    queues = site.server.run("ethtool", "-S", "lab-in").stdout
    return {"the veth's ring was full": json.loads(shown)[0]["stats64"]["tx"]["dropped"],
            "the veth had no page to copy a frame to": re.findall(r"_\d+_drops: (\d+)", queues),
            "the socket was full": site.server.counter("UdpRcvbufErrors")}


def test_under_the_dispatcher_a_killed_swap_is_tidied_and_the_mode_can_change(site, weir):
    def copies():
        return site.server.run("xdp-loader", "status").stdout.count("weir_xdp")

    site.act_like_nics()
    weir("apply -", input=f"attach lab-in protect 443\n{BLOCK}")
    listener = tcp.listen(site.server, IPV4.server, 443)
    doubled = 0
    for step in kill_at_each_step(weir, lambda: weir("attach lab-in"), "attach lab-in side inside",
                                  only="RTM_SETLINK"):
        doubled += copies() == 2
        assert not site.hears(IPV4.attacker), step
        weir("restore")
        assert copies() == 1 and weir.json()["interfaces"][0]["attached"], step
        assert eventually(lambda: not weir.warnings()), "a change of side pauses the cookies"
        answered = weir.json()["answered"]
        assert tcp.connect(site.outside, IPV4.client, listener).works(20_000), step
        assert weir.json()["answered"] > answered, step
    assert doubled
    program = site.server.link("lab-in")["xdp"]["prog"]["id"]
    for mode in ("skb", "native"):
        assert f"in {mode} mode" in weir(f"attach lab-in mode {mode}")
        assert site.server.link("lab-in")["xdp"]["prog"]["id"] == program
        assert site.hears(IPV4.client) and not site.hears(IPV4.attacker)


def test_while_the_dispatcher_holds_two_programs_only_one_works(site, weir):
    def programs():
        return re.findall(r"weir_xdp\s+(\d+)", site.server.run("xdp-loader", "status").stdout)

    def start_afresh():
        weir.run("detach lab-in", status=None)
        weir("apply -", input=f"attach lab-in protect 443\n{BLOCK}")
        connections[:] = [tcp.connect(site.outside, IPV4.client, listener)]

    site.act_like_nics()
    listener, connections, doubled = tcp.listen(site.server, IPV4.server, 443), [], 0
    for step in kill_at_each_step(weir, start_afresh, "symmetry on", only="RTM_SETLINK"):
        doubled += len(programs()) == 2
        connections.append(tcp.connect(site.outside, IPV4.client, listener))
        assert all(each.works(20_000) for each in connections), step
        assert not site.hears(IPV4.attacker), step
        weir("restore")
        assert len(programs()) == 1 and not site.hears(IPV4.attacker), step
        assert all(each.works(20_000) for each in connections), step
    assert doubled


@pytest.mark.parametrize("first", ("weir", "xdp-filter"))
def test_lives_beside_xdp_filter_under_the_dispatcher(site, weir, lab, first):
    theirs = "10.0.0.77"
    weir(BLOCK)
    assert site.hears(theirs) and site.hears(IPV4.attacker)
    if first == "weir":
        weir("attach lab-in")
    site.server.run("xdp-filter", "load", "--features", "ipv4", "lab-in")
    lab.callback(site.server.run, "xdp-filter", "unload", "lab-in")
    site.server.run("xdp-filter", "ip", "--mode", "src", theirs)
    if first != "weir":
        weir("attach lab-in")
    assert weir.json()["interfaces"][0]["attached"] and site.hears(IPV4.client)

    lost_before = losses(site)
    with (stream(*site.ends(IPV4.client)) as wanted, stream(*site.ends(IPV4.attacker)) as ours,
          stream(*site.ends(theirs)) as also_blocked):
        for side in ("inside", "outside"):
            before = site.server.link("lab-in")["xdp"]
            weir(f"attach lab-in side {side}")
            assert site.server.link("lab-in")["xdp"] != before
    assert losses(site) == lost_before
    assert wanted.received == wanted.sent > 20 and ours.received == also_blocked.received == 0
    assert weir.json()["dropped"] == ours.sent
    assert site.server.run("xdp-loader", "status").stdout.count("weir_xdp") == 1

    weir("detach lab-in")
    assert site.hears(IPV4.attacker) and not site.hears(theirs)


def test_leaves_no_descriptor_or_pin_of_the_dispatcher_behind(site, weir):
    def dispatchers():
        return set(Path("/sys/fs/bpf/xdp").glob("dispatch-*")) - others

    def programs():
        return sum(os.path.realpath(path).endswith("bpf-prog")
                   for path in Path(f"/proc/{daemon.process.pid}/fd").iterdir())

    others = set(Path("/sys/fs/bpf/xdp").glob("dispatch-*"))
    weir("attach lab-in")
    daemon = Daemon(weir)
    time.sleep(4)
    assert eventually(lambda: programs() == 0)
    daemon.stop()

    site.server.ip("link set lab-in xdp off")
    weir("attach lab-in")
    assert len(dispatchers()) == 1
    site.server.ip("link delete lab-in")
    weir("detach lab-in")
    assert not dispatchers()


def test_detach_says_so_if_the_dispatchers_pins_are_elsewhere(site, weir, lab):
    elsewhere = lab.new_folder(lab.folder)
    subprocess.run(["mount", "-t", "bpf", "bpf", elsewhere], check=True)
    lab.callback(subprocess.run, ["umount", elsewhere], check=True)
    weir.env["LIBXDP_BPFFS"] = str(elsewhere)
    weir("attach lab-in")
    del weir.env["LIBXDP_BPFFS"]
    assert "set LIBXDP_BPFFS" in weir.error("detach lab-in")
    weir.env["LIBXDP_BPFFS"] = str(elsewhere)
    weir("detach lab-in")
    assert "xdp" not in site.server.link("lab-in")


def test_the_package_runs_as_a_service_through_upgrade_and_removal():
    def interface():
        return json.loads(as_init("weir --json status"))["interfaces"][0]

    def program():
        return json.loads(as_init("ip -json link show lab-in"))[0].get("xdp")

    install = f"dpkg --no-triggers --install {BUILD}/weir_*.deb; systemctl is-active weir"
    plug_in = "ip link add lab-in up type veth peer name lab-out"
    as_init(f"{install}; systemctl is-enabled weir; {plug_in}; "
            f"weir attach lab-in protect 443; weir {BLOCK}")
    as_init(f"ip link delete lab-in; {plug_in}")
    assert eventually(lambda: interface()["attached"]), as_init("journalctl -u weir")

    assert "CAP_NET_RAW" not in as_init("journalctl -u weir")
    before = program()
    as_init(install)
    assert program() == before, "the same programs are not swapped"
    as_init("systemctl stop weir")
    assert interface()["attached"]

    as_init("dpkg --no-triggers --remove weir; test ! -e /sys/fs/bpf/weir")
    assert program() is None
    as_init(install)
    assert interface()["attached"] and IPV4.attacker in as_init("weir export")
    as_init("dpkg --no-triggers --purge weir; test ! -e /var/lib/weir; ip link delete lab-in")
