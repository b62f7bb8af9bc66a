"""One instance of weir on a lab host, with a store and pins of its own."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

from .hosts import BUILD, EMULATED, Host, Word, eventually

SANITIZER_STATUS = 99
STOP_S = 60
TESTED = BUILD / ("weir" if EMULATED else "sanitized/weir")
# The sanitizers make a short command five times dearer, and Criterion runs that code under them.
QUICK = {TESTED: BUILD / "weir"} if "LAB_QUICK" in os.environ else {}


class Weir:
    def __init__(self, host: Host, binary: Path = BUILD / "weir") -> None:
        self.host = host
        self.binary = binary
        self.state_dir = host.lab.new_folder(host.lab.folder) / "state"
        self.pin_dir = host.lab.new_folder(Path("/sys/fs/bpf")) / "weir"
        self.run_dir = host.lab.new_folder(host.lab.folder) / "run"
        self.env = {
            "PATH": os.environ["PATH"],
            "WEIR_STATE_DIR": str(self.state_dir),
            "WEIR_PIN_DIR": str(self.pin_dir),
            "WEIR_RUN_DIR": str(self.run_dir),
            "ASAN_OPTIONS": f"exitcode={SANITIZER_STATUS}",
            "UBSAN_OPTIONS": f"exitcode={SANITIZER_STATUS}",
        }

    def run(self, line: str, *more: Word, under: str = "",
            **options: Any) -> subprocess.CompletedProcess[str]:
        """Runs the words of `line`, and then `more`, each of which stays one word."""
        return self.host.run(*under.split(), QUICK.get(self.binary, self.binary), *line.split(),
                             *more, env=self.env, **options)

    def __call__(self, line: str, *more: Word, **options: Any) -> str:
        return self.run(line, *more, **options).stdout

    def json(self, line: str = "status", *more: Word, **options: Any) -> Any:
        return json.loads(self("--json " + line, *more, **options))

    def warnings(self) -> set[str]:
        """The checks that warn now."""
        return {warning["check"] for warning in self.json()["warnings"]}

    def warnings_of(self, check: str) -> list[dict[str, str]]:
        return [warning for warning in self.json()["warnings"] if warning["check"] == check]

    def error(self, line: str, *more: Word, status: int = 1, **options: Any) -> str:
        return self.run(line, *more, status=status, **options).stderr

    def start(self, line: str, *more: Word, **options: Any) -> subprocess.Popen[str]:
        return self.host.start(self.binary, *line.split(), *more, env=self.env, **options)

    def traced(self, options: str, line: str, *more: Word) -> subprocess.CompletedProcess[str]:
        """Runs under strace, whose log is the standard error. LeakSanitizer cannot be traced."""
        return self.host.run("strace", *options.split(), self.binary, *line.split(), *more,
                             env={**self.env, "ASAN_OPTIONS": "detect_leaks=0"}, status=None)

    def lose_pins(self) -> None:
        shutil.rmtree(self.pin_dir)

    def lose_maps(self) -> None:
        """As a restart of the machine does. With only the pins gone, weir finds them again."""
        for interface in self.json()["interfaces"]:
            self.host.ip(f"link set {interface['name']} xdp off")
        self.lose_pins()

    def cookie_config(self) -> Any:
        """The one that packets see."""
        dump = self.host.run("bpftool", "map", "dump", "pinned", self.pin_dir / "weir_cookies")
        banks = json.loads(dump.stdout)[0]["value"]
        return banks["configs"][banks["active"] - 1]

    def maps(self) -> list[Any]:
        """What bpftool says of each pinned map."""
        return [json.loads(self.host.run("bpftool", "-j", "map", "show", "pinned", pin).stdout)
                for pin in self.pin_dir.iterdir()]


class Daemon:
    """`weir run`, once it is running."""

    def __init__(self, weir: Weir) -> None:
        lab = weir.host.lab
        self.log = lab.new_folder(lab.folder) / "log"
        with self.log.open("a") as log:
            self.process = weir.start("run", stderr=log)
        if not self.logs("weir: running"):
            raise AssertionError(self.log.read_text())

    def logs(self, text: str) -> bool:
        return eventually(lambda: text in self.log.read_text())

    def stop(self) -> None:
        self.process.terminate()
        if self.process.wait(STOP_S):
            raise AssertionError(self.log.read_text())

    def kill(self) -> None:
        """Returns once it is gone, and so has let go of its lock."""
        self.process.kill()
        self.process.wait(STOP_S)
