"""A state folder that is full or read-only."""

import os
import shutil
from contextlib import suppress

import pytest

from ...lab.hosts import eventually
from ...lab.kill import kill_at_each_step
from ...lab.site import IPV4
from ...lab.victim import Victim
from ...lab.volleys import KINDS
from ...lab.weir import Daemon, Weir
from ..conftest import delivers, reach
from .conftest import CONFIG, has_programs, protects, reboot

SECOND = "10.0.0.67"


class Disk:
    """A small one for the state folder, which can be made to refuse writes."""

    def __init__(self, weir, fault):
        self.run, self.folder, self.fault = weir.host.run, weir.state_dir.parent, fault
        files = {path: path.read_bytes() for path in weir.state_dir.glob("*.db")}
        self.run("mount", "-t", "tmpfs", "-o", "size=4m,nr_inodes=200", "tmpfs", self.folder)
        weir.host.lab.callback(self.run, "umount", "--lazy", self.folder)
        for path, contents in files.items():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(contents)

    def fail(self):
        if self.fault == "read-only":
            self.run("mount", "-o", "remount,ro", self.folder)
            return
        (self.folder / "filler").mkdir()
        with suppress(OSError):
            for number in range(2000):
                (self.folder / f"filler/{number}").write_bytes(
                    bytes(5 << 20 if self.fault == "full" else 0))

    def recover(self):
        self.run("mount", "-o", "remount,rw", self.folder)
        shutil.rmtree(self.folder / "filler", ignore_errors=True)


@pytest.fixture(params=("full", "read-only"))
def fault(request):
    return request.param


@pytest.mark.parametrize("fault", ("full", "read-only", "no inodes"))
def test_commands_work_and_their_changes_are_stored_later(site, weir, fault):
    disk = Disk(weir, fault)
    weir("apply -", input=CONFIG)
    assert not weir.warnings_of("state_folder") and site.hears(SECOND)
    disk.fail()
    assert weir.warnings_of("state_folder") and "warn  state_folder" in weir("doctor")
    assert "not stored" in weir.run("monitor on").stderr
    assert "this change" not in weir.run("restore").stderr
    assert weir.json()["monitor"] and site.hears(IPV4.attacker)
    weir("monitor off")
    weir("detach lab-in")
    weir("restore")
    assert not has_programs(site.server)
    weir("attach lab-in")
    weir(f"filter add src {SECOND}")
    assert protects(site) and not site.hears(SECOND)

    disk.recover()
    assert "every change is stored" in weir.run("status").stderr
    assert not weir.warnings_of("state_folder")
    assert (weir.state_dir / "weir.db").stat().st_mode & 0o77 == 0
    reboot(site, weir)
    weir("restore")
    assert protects(site) and not site.hears(SECOND)


def test_a_reboot_comes_up_protected_and_the_daemon_stores_what_it_could_not(site, weir, fault):
    disk = Disk(weir, fault)
    weir("apply -", input=CONFIG)
    disk.fail()
    reboot(site, weir)
    daemon = Daemon(weir)
    assert protects(site) and daemon.logs("a reboot loses them")
    assert "already serves" in weir.error("run")
    weir(f"filter add src {SECOND}")
    site.server.ip("link set lab-in xdp off")
    assert daemon.logs("its XDP program was removed")
    assert eventually(lambda: not site.hears(SECOND))

    disk.recover()
    assert daemon.logs("the warning state_folder has ended")
    assert "already serves" in weir.error("run")
    daemon.kill()
    reboot(site, weir)
    weir("restore")
    assert not site.hears(SECOND)


def test_a_first_start_needs_no_state_folder(site, weir, fault):
    disk = Disk(weir, fault)
    disk.fail()
    weir("apply -", input=CONFIG)
    assert protects(site) and weir.warnings_of("state_folder")
    disk.recover()
    assert not weir.warnings_of("state_folder")
    shutil.rmtree(weir.run_dir)
    assert weir("export") == CONFIG


def test_a_flood_is_mitigated_and_its_incident_is_kept(lab, fault):
    site = Victim(lab, IPV4)
    weir = Weir(site.box)
    disk = Disk(weir, fault)
    weir("apply -", input="attach lab-in\nauto on threshold 1000pps hold 1s\n")
    (weir.state_dir / "incidents").mkdir()
    (weir.state_dir / "incidents/1.json").write_text(
        '{"version": 1, "id": 1, "ended": "2026-01-01T00:00:00Z"}')
    disk.fail()
    daemon = Daemon(weir)
    with site.flooded(KINDS["reflection"], 5000):
        assert eventually(lambda: weir.json()["dropped"] > 1000, gap_s=0.3)
        weir(f"filter add src {IPV4.attacker}")
        assert protects(site)
    assert [each["id"] for each in weir.json("incidents")["incidents"]][-2:] == [2, 1]
    disk.recover()
    assert daemon.logs("every change is stored")
    daemon.stop()
    shutil.rmtree(weir.run_dir)
    new, old = weir.json("incidents")["incidents"][-2:]
    assert old["id"] == 1 and os.path.getsize(new["capture"]) > 1000


def test_journals_that_are_open_follow_to_the_stand_in_and_back(build):
    source, victim = build("source-victim")
    disks = [Disk(network.weir, "full") for network in (victim, source)]
    victim.weir("apply -", input="\n".join([
        f"ifp listen {victim.address()}", *source.bindings("border-manager"), ""]))
    daemons = [Daemon(victim.weir), source.serve(*victim.bindings("filter-manager"))]
    bots = [source.host(number) for number in (66, 67, 68)]
    for count, (bot, then) in enumerate(zip(bots, (Disk.fail, Disk.recover, None)), 1):
        assert delivers(source, bot, victim, victim.host(80))
        victim.weir(f"request add src {bot} dst {victim.host(80)} for 1h")
        assert reach(victim.weir, "installed", count)
        for disk in disks if then else ():
            then(disk)
        if then == Disk.recover:
            assert all(daemon.logs("every change is stored") for daemon in daemons)
    for daemon, network in zip(daemons, (victim, source)):
        daemon.kill()
        shutil.rmtree(network.weir.run_dir)
    source.weir.lose_maps()
    source.weir("restore")
    assert reach(victim.weir, "installed", 3) and source.weir.json()["ifp"]["filters"] == 3
    assert not any(delivers(source, bot, victim, victim.host(80)) for bot in bots)


def test_instances_that_share_run_keep_apart(site, weir):
    other = Weir(site.server)
    other.env["WEIR_RUN_DIR"] = weir.env["WEIR_RUN_DIR"]
    for each, port in ((weir, 1), (other, 2)):
        Disk(each, "read-only").fail()
        each(f"filter add dport {port}")
    assert [each("export").split()[3::5] for each in (weir, other)] == [["1"], ["2"]]


def test_a_store_that_the_operator_puts_in_place_wins(site, weir, lab):
    disk = Disk(weir, "full")
    weir("apply -", input=CONFIG)
    backup = shutil.copy(weir.state_dir / "weir.db", lab.folder)
    disk.fail()
    weir("filter flush")
    disk.recover()
    os.rename(shutil.copy(backup, disk.folder), weir.state_dir / "weir.db")
    assert "has been replaced" in weir.run("restore").stderr and protects(site)


def test_detach_works_where_nothing_at_all_can_be_written(site, weir):
    disk = Disk(weir, "read-only")
    weir.env["WEIR_RUN_DIR"] = str(disk.folder / "run")
    weir("apply -", input=CONFIG)
    disk.fail()
    assert "without the store" in weir.run("detach lab-in").stderr
    assert not has_programs(site.server)


@pytest.mark.slow
def test_a_kill_while_storing_loses_no_change(site):
    weir = Weir(site.server)
    disk = Disk(weir, "read-only")

    def keep_a_change():
        weir("apply -", input=CONFIG)
        disk.fail()
        weir(f"filter add src {SECOND}")
        disk.recover()

    steps = 0
    for step in kill_at_each_step(weir, keep_a_change, "status"):
        steps += 1
        assert not weir.warnings_of("state_folder") and SECOND in weir("export"), step
    assert steps >= 5
