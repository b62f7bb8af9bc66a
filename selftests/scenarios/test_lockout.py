"""An operator on a real SSH session cannot lock themselves out without --force."""

import os
import pty
import re
import shlex
import socket
import subprocess
from ipaddress import ip_network

import pytest

from ..lab import tcp
from ..lab.hosts import Host
from ..lab.placements import TRANSIT, RoutedSite
from ..lab.services import ssh_words, start_sshd
from ..lab.site import IPV4
from ..lab.weir import QUICK, TESTED, Weir

CUT, LOGIN = "this would cut your SSH session", "this would stop your next SSH login"


class Operator:
    """Each run is a new login, and so also shows that logging in still works."""

    def __init__(self, weir, host, client, server, port=22):
        start_sshd(weir.host, port)
        self.weir, self.host = weir, host
        *options, server = ssh_words(host, server)
        self.ssh = [*options, "-oConnectTimeout=30", "-b", client, "-p", port, server]

    def run(self, *lines, under="", **options):
        weir = shlex.join(["env", *(f"{name}={value}" for name, value in self.weir.env.items()),
                           str(QUICK.get(TESTED, TESTED))])
        script = " && ".join(f"{under} {weir} {line}" for line in lines)
        return self.host.run(*self.ssh, script, **options)

    def refusal(self, line, **options):
        def stored():
            return re.sub(r" for \w+", "", self.weir("export"))

        before = stored()
        said = self.run(line, status=1, **options).stderr
        assert stored() == before and "--force" in said
        return said


@pytest.fixture
def operator(site, attached, family):
    site.act_like_nics()
    return Operator(attached, site.outside, family.client, family.server)


def test_no_statement_cuts_the_session_or_the_next_login(site, operator, family):
    network = ip_network(family.client).supernet(8)
    everyone = "::/0" if ":" in family.client else "0.0.0.0/0"
    for line in ("filter add proto tcp dport 22", f"filter add src {network}",
                 f"filter add dst {network} for 1s", "filter add sport 22",
                 f"filter add dst {family.server}", "filter add length 1000-1500",
                 "filter add proto tcp limit 1pps", f"protect revoke src {family.client}"):
        assert CUT in operator.refusal(line), line
    for line in ("filter add dport 22 flags syn", "filter add flags syn,ack",
                 "protect add tcp 22 stateless"):
        assert LOGIN in operator.refusal(line), line
    config = "attach lab-in\n"
    assert CUT in operator.refusal("apply -", input=f"{config}filter add src {everyone}\n")
    assert LOGIN in operator.refusal("apply -", input=f"{config}auto on\nfilter add unsolicited\n")
    assert f'first add "filter add dst {family.client} pass"' in operator.refusal(
        "apply -", input=f"{config}filter add src {everyone}\nfilter add dport 22 pass\n")

    for line in (f"filter add src {family.attacker}", "filter add proto udp dport 22",
                 "filter add dport 23", "filter add dport 22 flags syn limit 1pps per source",
                 f"protect add tcp 22 dst {family.gateway} stateless", "protect add tcp 22",
                 "symmetry on", "status"):
        operator.run(line)
    assert not site.hears(family.attacker)


def test_a_harm_that_comes_in_two_steps_is_refused_at_the_second(site, operator, family):
    weir, drop, permit = operator.weir, "filter add dport 22", f"src {family.client} pass"
    operator.run("monitor on")
    operator.run(drop)
    assert CUT in operator.refusal("monitor off")
    operator.run("detach lab-in")
    operator.run("monitor off")
    assert CUT in operator.refusal("attach lab-in") and "xdp" not in site.server.link("lab-in")
    operator.run(f"filter add {permit} for 1h list friends")
    assert f"once a pass expires, {CUT}" in operator.refusal("attach lab-in")
    operator.run(f"filter add {permit} list friends")
    operator.run("attach lab-in")
    for line in (f"filter del {permit} list friends", "filter flush list friends",
                 f"filter add src {family.client} drop list friends"):
        assert CUT in operator.refusal(line), line
    assert CUT in operator.refusal("filter import - pass list friends", input="10.9.9.9\n")

    operator.run("monitor on")
    operator.run("filter flush list friends")
    site.server.ip("link set lab-in xdp off")
    weir.lose_pins()
    weir("monitor off")
    assert CUT in operator.refusal("restore")


def test_force_locks_out_and_a_program_outside_ssh_needs_none(site, attached):
    """The control. The session that has forced a harm can go on to other changes."""
    def port_is_open():
        with tcp.tcp_socket(site.outside, IPV4.client) as client:
            client.settimeout(2)
            return client.connect_ex((IPV4.server, 22)) == 0

    operator = Operator(attached, site.outside, IPV4.client, IPV4.server)
    attached("filter add dport 22")
    assert not port_is_open()
    attached("filter flush")
    assert port_is_open()
    operator.run("--force filter add dport 22 flags syn", "filter add dport 23")
    assert attached.json()["filters"] == 2 and not port_is_open()


def test_under_sudo_and_on_another_port(site, attached, family):
    operator = Operator(attached, site.outside, family.client, family.server, 2222)
    assert "SSH_" not in site.outside.run(*operator.ssh, "sudo env").stdout
    assert "to port 2222" in operator.refusal("filter add dport 2222", under="sudo")
    operator.run("filter add dport 22", under="sudo")


def test_only_the_interface_that_carries_the_session_counts(lab, site, weir):
    site.server.connect("lab-other", Host(lab), "lab-far")
    site.server.ip("link add lab-bridge up type bridge", "link set lab-in master lab-bridge",
                   "address flush dev lab-in", f"address add {IPV4.server}/24 dev lab-bridge",
                   f"route add default via {IPV4.gateway}")
    operator = Operator(weir, site.outside, IPV4.client, IPV4.server)
    operator.run("attach lab-other")
    operator.run("filter add dport 22")
    assert "lab-in would drop" in operator.refusal("attach lab-in")


def test_an_interface_far_below_the_session_counts(site, weir):
    """As a NIC does below a VLAN in a bridge."""
    site.server.ip("link add lab-middle up link lab-in type macvlan mode passthru",
                   "address flush dev lab-in")
    site.server.bridge("lab-middle")
    site.server.ip(f"address add {IPV4.server}/24 dev lab-bridge",
                   f"route add default via {IPV4.gateway}")
    operator = Operator(weir, site.outside, IPV4.client, IPV4.server)
    operator.run("attach lab-in")
    assert "lab-in would drop" in operator.refusal("filter add dport 22")


def test_validation_on_a_router(lab):
    site = RoutedSite(lab)
    weir = Weir(site.box, TESTED)
    weir("apply -", input="attach lab-in\nattach lab-down side inside\ncustomer add 10.9.0.0/16\n")
    insider = Operator(weir, site.server, IPV4.server, IPV4.gateway)
    assert "spoofed_source" in insider.refusal("validate on")
    insider.run("customer add 192.0.2.0/24")
    insider.run("validate on")
    assert CUT in insider.refusal("customer del 192.0.2.0/24")

    outsider = Operator(weir, site.outside, IPV4.client, TRANSIT[0][0], 2222)
    outsider.run("customer add 10.8.0.0/16")
    assert "spoofed_inbound" in outsider.refusal("customer add 198.51.100.0/24")


def test_variables_that_outlive_their_login_count_only_on_a_terminal(site, attached):
    """As in tmux, whose user has come back from elsewhere, and in a fail2ban started by hand."""
    start_sshd(site.server)
    site.outside.socket(IPV4.client, kind=socket.SOCK_STREAM).connect((IPV4.server, 22))
    attached.env["SSH_CONNECTION"] = f"{IPV4.attacker} 50000 {IPV4.server} 22"
    screen, terminal = pty.openpty()
    assert CUT in attached.error("filter add dport 22", under="setsid -w --ctty", stdin=terminal)
    os.close(terminal)
    os.close(screen)
    attached("filter add dport 22", under="setsid -w", stdin=subprocess.DEVNULL)
