"""Each defence's preconditions are checked for as long as it is on."""

import re

import pytest

from ..lab.hosts import BUILD, eventually
from ..lab.site import IPV4, IPV6
from ..lab.weir import Daemon

OWN = f"customer add {IPV4.server}\ncustomer add {IPV6.server}\nvalidate on"
SPARE = "203.0.113.9"

# A config that draws no warning, and then what breaks it and mends it: of weir's, or else of ip's.
CASES = {
    "own_address": (OWN, f"address add {SPARE} dev lab-in", f"address del {SPARE}/32 dev lab-in"),
    "no_customer": ("", "weir validate on", "weir validate off"),
    "mark_unvalidated": (f"{OWN}\ntrue-source on", "weir validate off", "weir validate on"),
    "no_link": ("", "weir capability router", "weir link lab-in rate 100mbit"),
    "customer_interface": ("customer add 10.0.0.0/8 on lab-spare", "link del lab-spare",
                           "link add lab-spare type bridge"),
    "tunnel_address": (f"decapsulator {SPARE}", f"address del {SPARE}/32 dev lo",
                       f"address add {SPARE} dev lo"),
    "redirect_link": (f"decapsulator {SPARE}\ntunnel redirect on", "link set lab-in promisc on",
                      "link set lab-in promisc off"),
    "http_address": (f"http listen {SPARE}", f"address del {SPARE}/32 dev lo",
                     f"address add {SPARE} dev lo"),
    "ifp_address": (f"ifp listen {SPARE}", f"address del {SPARE}/32 dev lo",
                    f"address add {SPARE} dev lo"),
}


@pytest.mark.parametrize("check", CASES)
def test_a_precondition_that_stops_holding_is_reported_until_it_holds_again(site, weir, check):
    def change(line):
        weir(line.removeprefix("weir ")) if line.startswith("weir") else site.server.ip(line)

    config, breaks, mends = CASES[check]
    site.server.ip("link add lab-spare type bridge", f"address add {SPARE} dev lo")
    weir("apply -", input=f"attach lab-in\n{config}\n")
    daemon = Daemon(weir)
    assert not weir.warnings()
    change(breaks)
    warning, = weir.json()["warnings"]
    assert warning["check"] == check
    said = f"{warning['problem']}; {warning['remedy']}"
    assert said in weir("status") and said in weir("doctor") and daemon.logs(said)
    change(mends)
    assert not weir.warnings() and daemon.logs(f"the warning {check} has ended")


def test_redirecting_warns_of_a_macvlan_that_shares_the_link(site, weir):
    site.server.ip("link add lab-shared link lab-in type macvlan")
    weir("attach lab-in")
    weir(f"decapsulator {IPV4.server}")
    assert not weir.warnings()
    assert "carries a macvlan" in weir.run("tunnel redirect on").stderr
    assert weir.warnings() == {"redirect_link"}


def test_what_needs_the_daemon_is_named_while_that_is_down(weir):
    needy = {"auto": "on", "http": "listen 127.0.0.1", "ifp": "listen 127.0.0.1",
             "token wallet": "add 192.0.2.0/24 from 127.0.0.1"}
    weir("attach lab-in")
    for statement, rest in needy.items():
        said = weir.run(f"{statement} {rest}").stderr
        assert f"warning: {statement}: this is the work of" in said
    daemon = Daemon(weir)
    assert not weir.warnings()
    daemon.kill()
    assert eventually(
        lambda: {each["subject"] for each in weir.warnings_of("no_daemon")} == set(needy))
    assert weir.warnings() == {"no_daemon"}


def test_the_manual_lists_every_check():
    source = "".join(path.read_text() for path in (BUILD.parent / "loader").rglob("*.c"))
    checks = set(re.findall(r'warning(?:\)| = )\{\s*"(\w+)"', source))
    manual = (BUILD.parent / "docs/health.md").read_text()
    assert len(checks) > 10 and {check for check in checks if f"`{check}`" not in manual} == set()
