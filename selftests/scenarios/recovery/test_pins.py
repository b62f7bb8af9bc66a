"""Pins that someone has removed."""

import json
import shutil

from ...lab.hosts import BUILD, eventually
from ...lab.site import IPV4
from ...lab.weir import Daemon
from .conftest import has_programs, protects

DEFENCES = ("protect add tcp 80", "customer add 192.0.2.0/24", "auto on",
            "filter add src 10.9.0.0/16 dport 53 limit 5pps")


def pinned(weir):
    """Each pin's map, in one run of bpftool."""
    pins = sorted(weir.pin_dir.iterdir())
    shown = weir.host.run("bpftool", "-j", "batch", "file", "-",
                          input="".join(f"map show pinned {pin}\n" for pin in pins)).stdout
    return {pin.name: each["output"]["id"] for pin, each in zip(pins, json.loads(shown))}


def test_any_command_pins_each_map_again(site, guarded):
    for line in DEFENCES:
        guarded(line)
    assert protects(site)
    guarded.binary = BUILD / "weir"
    maps = pinned(guarded)
    assert {"weir_state", "weir_interfaces", "weir_filters", "weir_flow_slot", "weir_flows",
            f"weir_counters_{site.server.link('lab-in')['ifindex']}"} <= maps.keys()
    for name in maps:
        (guarded.pin_dir / name).unlink()
        done = guarded.run("--json status")
        status = json.loads(done.stdout)
        assert f"{name} was missing, and is pinned again" in done.stderr
        assert status["interfaces"][0]["attached"] and status["dropped"] == 1, name
    assert pinned(guarded) == maps and protects(site)
    for name in maps:
        (guarded.pin_dir / name).unlink()
    assert 0 < guarded.run("status").stderr.count("pinned again") < 10
    assert pinned(guarded) == maps


def test_the_daemon_brings_back_every_pin_from_one(site, guarded):
    for line in DEFENCES:
        guarded(line)
    daemon = Daemon(guarded)
    maps = pinned(guarded)
    for name in maps.keys() - {"weir_tables"}:
        (guarded.pin_dir / name).unlink()
    assert eventually(lambda: {pin.name for pin in guarded.pin_dir.iterdir()} == maps.keys())
    assert pinned(guarded) == maps and protects(site)
    assert daemon.logs(f"more maps in {guarded.pin_dir} were missing, and are pinned again")
    daemon.stop()


def test_restore_makes_a_map_that_no_program_holds(site, guarded):
    for name in ("weir_tables", "weir_banks", "weir_interfaces", "weir_state", "weir_flow_slot"):
        site.server.ip("link delete lab-in")
        (guarded.pin_dir / name).unlink()
        site.plug_in()
        assert site.hears(IPV4.attacker)
        guarded("restore")
        assert protects(site), name


def test_detach_needs_no_pin(site, guarded):
    for name in ("weir_state", "weir_interfaces", "weir_banks", "weir_filters"):
        guarded("attach lab-in")
        assert has_programs(site.server)
        (guarded.pin_dir / name).unlink()
        guarded("detach lab-in")
        assert not has_programs(site.server) and not guarded.pin_dir.exists(), name


def test_a_weir_that_has_lost_its_store_and_its_pins_is_named(site, weir):
    weir("apply -", input=f"attach lab-in\nfilter add src {IPV4.attacker}\n")
    weir.lose_pins()
    shutil.rmtree(weir.state_dir)
    assert not site.hears(IPV4.attacker)
    assert [each["subject"] for each in weir.warnings_of("unknown_weir")] == ["lab-in"]
    assert "--force detach" in weir("doctor")
    weir("--force detach lab-in")
    assert site.hears(IPV4.attacker) and not weir.warnings()
