"""make test-kernels [KERNELS=6.1] [SCENARIOS="pytest's -k"] [CRITERION="its --filter"] [BOOT=1].

With any of the last three, only what they pick is run.
"""

import os
import shlex
import shutil
import sys
from pathlib import Path

from .. import tally
from .boot import check_booting
from .guest import run_guest
from .image import KERNELS, VERSIONS, Image, package_for, prepare
from .load import check_loading

# Emulation on a busy machine is slow, so these only end what hangs.
GUEST_TIMEOUT_S = 3 * 3600
TEST_TIMEOUT_S = 1200

# The tests of the BPF programs, without those that only add size or race the clock.
CRITERION = (
    "@(parse/*|filter/*|limit/*|model/*_1|tables/a_prefix*|tables/one_host*|tables/more_flag*"
    "|tables/prefixes_of*|cookies/!(*churn*)|validate/*|truesource/*|border/each_*"
    "|tunnel_ifp/*|capability/!(*2n*)|token/@(xdp*|a_*))")
SCENARIOS = (
    "guest or both_directions_until or jumbo_frames_stay or other_tc or neighbours or fragments "
    "or bulk_tcp or (counted_once and both and ipv6) or each_drop or snap_length or timestamps "
    "or interface_returns or (data_survive and router and ipv6) or (skb_mode_and and ipv4) "
    "or (closed_port and host) or every_size or xdp_redirects or no_relay "
    "or get_capabilities or get_plain_ip or no_line_of_it or (above_gro and ipv4) "
    "or (detach_resets and router and ipv4) or lower_mtu_is_learnt "
    "or (bridge_and_its_port and ipv4) or (only_some and ipv4)")


def picked(name: str, default: str) -> str:
    is_picking = any(os.environ.get(each) for each in ("SCENARIOS", "CRITERION", "BOOT"))
    return os.environ.get(name, "") if is_picking else default


def commands() -> dict[str, str]:
    """The command that writes each report."""
    chosen = {}
    if criterion := picked("CRITERION", CRITERION):
        chosen["unit.xml"] = ("build/unit --jobs 2 --color=never --xml=/run/job/unit.xml "
                              f"--filter {shlex.quote(criterion)}")
    if scenarios := picked("SCENARIOS", SCENARIOS):
        chosen["lab.xml"] = (
            "python3 -B -m pytest --verbose --tb=short --color=no -p no:cacheprovider "
            f"--timeout {TEST_TIMEOUT_S} --junitxml=/run/job/lab.xml "
            f"-k {shlex.quote(scenarios)} selftests/kernels selftests/scenarios")
    return chosen


def run_on(image: Image, job: Path) -> None:
    kernel = image.kernel.parent.name
    for name, steps in check_loading(image, job).items():
        print(f"{kernel}: {name} takes {steps:,} verifier steps", flush=True)
    if commands():
        run_guest(image, job, "\n".join(commands().values()), GUEST_TIMEOUT_S, systemd=True)
    if picked("BOOT", "1"):
        check_booting(image, job)
        print(f"{kernel}: boots beside cloud-init", flush=True)


def main(versions: list[str]) -> int:
    reports, failures = [], []
    for version in versions:
        package = package_for(version)
        if not package:
            sys.exit(f"apt offers no Debian kernel {version}; run this on Debian 12")
        image, job = prepare(package), KERNELS / f"job-{version}"
        shutil.rmtree(job, ignore_errors=True)
        job.mkdir()
        reports += [str(job / report) for report in commands()]
        try:
            run_on(image, job)
        except AssertionError as failure:
            failures.append(f"{package}: {failure}")
    for line in failures:
        print(line)
    return tally.main(reports) or bool(failures)


sys.exit(main(sys.argv[1:] or list(VERSIONS)))
