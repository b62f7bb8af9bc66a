"""A store that is damaged or gone."""

import os
import random
import shutil
import socket
import sqlite3
from contextlib import closing

import pytest

from ...lab.hosts import BUILD, eventually
from ...lab.site import IPV4
from ...lab.weir import Daemon
from .conftest import CONFIG, has_programs, protects, reboot


def flip_a_filter(store):
    contents = bytearray(store.read_bytes())
    contents[contents.rindex(socket.inet_aton(IPV4.attacker)) + 3] ^= 1
    store.write_bytes(contents)


DAMAGE = {
    "truncated": lambda store: os.truncate(store, store.stat().st_size // 2),
    "emptied": lambda store: os.truncate(store, 0),
    "garbage": lambda store: store.write_bytes(random.Random(1).randbytes(50_000)),
    "missing": lambda store: store.unlink(),
    "no folder": lambda store: shutil.rmtree(store.parent),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_it_wipes_no_filter_and_its_remedy_works(site, guarded, damage):
    store = guarded.state_dir / "weir.db"
    DAMAGE[damage](store)
    for line in ("status", "restore", "filter flush", "run"):
        assert "weir --force apply FILE" in guarded.error(line)
    if store.exists():
        assert "is damaged" in guarded.error("--force restore")
        store.unlink()
    assert protects(site)
    guarded("--force apply -", input=CONFIG)
    assert protects(site) and guarded("export") == CONFIG


def test_a_flipped_bit_is_not_enforced(site, guarded):
    flip_a_filter(guarded.state_dir / "weir.db")
    assert "is damaged" in guarded.error("restore") and protects(site)


@pytest.mark.parametrize("journal", ("patrol.db", "requests.db"))
def test_a_damaged_journal_keeps_nothing_else_from_coming_back(site, guarded, journal):
    guarded("ifp listen 127.0.0.1")
    Daemon(guarded).stop()
    DAMAGE["garbage"](guarded.state_dir / journal)
    reboot(site, guarded)
    daemon = Daemon(guarded)
    assert daemon.logs(f"{journal}.damaged") and protects(site) and guarded.json()["ifp"]["serving"]
    daemon.stop()


def test_a_running_daemon_notices_damage_and_mends_it(guarded):
    daemon = Daemon(guarded)
    assert eventually((guarded.state_dir / "weir.db.copy").exists)
    guarded("status")  # waits for the daemon's lock
    DAMAGE["truncated"](guarded.state_dir / "weir.db")
    assert daemon.logs("replaced by its copy") and guarded("export") == CONFIG


@pytest.mark.parametrize("damage", ("flipped", "truncated", "emptied", "missing"))
def test_the_daemons_copy_replaces_it_at_a_reboot(site, guarded, damage):
    Daemon(guarded).stop()
    DAMAGE.get(damage, flip_a_filter)(guarded.state_dir / "weir.db")
    reboot(site, guarded)
    daemon = Daemon(guarded)
    assert daemon.logs("replaced by its copy") and protects(site) and guarded("export") == CONFIG
    assert (guarded.state_dir / "weir.db.damaged").exists() == (damage != "missing")
    daemon.stop()


def test_a_running_daemon_keeps_its_copy_current_and_recovers(site, guarded):
    daemon = Daemon(guarded)
    guarded("filter add dport 7")
    exported = guarded("export")
    assert eventually((guarded.state_dir / "weir.db.copy").exists, 120)
    assert guarded("export") == exported  # which waits for the daemon's lock
    DAMAGE["truncated"](guarded.state_dir / "weir.db")
    site.server.ip("link set lab-in xdp off")
    assert daemon.logs("replaced by its copy") and eventually(lambda: protects(site))
    assert guarded("export") == exported
    daemon.stop()


def test_a_copy_that_lacks_a_change_is_left_to_the_operator(site, guarded):
    store = guarded.state_dir / "weir.db"
    Daemon(guarded).stop()
    guarded("filter flush")
    DAMAGE["garbage"](store)
    assert "weir.db.old" in guarded.error("restore") and site.hears(IPV4.attacker)
    store.with_name("weir.db.old").rename(store)
    guarded("restore")
    assert protects(site)


def test_an_emptied_store_does_not_pass_for_a_new_one_after_a_reboot(site, guarded):
    DAMAGE["emptied"](guarded.state_dir / "weir.db")
    reboot(site, guarded)
    assert "is damaged" in guarded.error("restore")


def test_detach_outlasts_damage_that_only_its_commit_meets(site, guarded):
    store = guarded.state_dir / "weir.db"
    with closing(sqlite3.connect(store)) as database:
        page, = database.execute(
            "SELECT rootpage FROM sqlite_schema WHERE name = 'expiring_runs'").fetchone()
    with store.open("r+b") as file:
        os.pwrite(file.fileno(), b"x", page * 4096 - 100)
    assert guarded("export") == CONFIG
    assert "is damaged" in guarded.run("doctor", status=1).stdout
    assert "without the store" in guarded.run("detach lab-in").stderr
    assert not has_programs(site.server)


@pytest.mark.parametrize("damage, force", [*((each, "") for each in DAMAGE),
                                           ("truncated", "--force"), ("missing", "--force")])
def test_detach_needs_no_store_and_leaves_the_other_interfaces_protected(site, guarded, damage,
                                                                         force):
    site.server.ip("link add lab-down type veth peer name lab-up")
    guarded("attach lab-down")
    guarded("link lab-in rate 100mbit")
    DAMAGE[damage](guarded.state_dir / "weir.db")
    assert "without the store" in guarded.run(f"{force} detach lab-down").stderr
    assert not has_programs(site.server, "lab-down") and protects(site)
    guarded(f"{force} detach lab-in")
    assert not has_programs(site.server) and not guarded.pin_dir.exists()
    assert "htb" not in site.server.run("tc", "qdisc").stdout


def test_detach_needs_neither_the_store_nor_the_pins(site, guarded):
    DAMAGE["garbage"](guarded.state_dir / "weir.db")
    guarded.lose_pins()
    assert has_programs(site.server)
    guarded("detach lab-in")
    assert not has_programs(site.server)


@pytest.mark.parametrize("has_pins", (True, False))
def test_removing_the_package_detaches_and_writes_to_no_disk(site, guarded, has_pins):
    store = (guarded.state_dir / "weir.db").read_bytes()
    if not has_pins:
        guarded.lose_pins()
    done = site.server.run(
        "unshare", "--mount", "sh", "-c", 'mount -o bind,ro /tmp /tmp && exec sh "$0" remove',
        BUILD.parent / "packaging/debian/prerm",
        env={**guarded.env, "PATH": f"{BUILD}:{guarded.env['PATH']}"})
    assert done.stderr == "" and not has_programs(site.server) and site.hears(IPV4.attacker)
    assert not guarded.pin_dir.exists() and (guarded.state_dir / "weir.db").read_bytes() == store
