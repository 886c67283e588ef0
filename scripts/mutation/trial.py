"""Runs tests against a mutant, each in a process of its own."""

import hashlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from array import array
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from typing import Literal

from .scratch import Binary

Outcome = Literal["passed", "failed", "hung"]

# 12 GiB of address space bounds the threads too, by their stacks.
BOUNDED = ["sh", "-c", 'ulimit -v 12582912 && ulimit -c 0 && exec "$@"', "sh"]
SETTINGS = {"ASYNC_FINISH_TIER": "quick", "RUST_BACKTRACE": "0", "MALLOC_ARENA_MAX": "2"}
LONGEST_SECONDS = 300
TICK_SECONDS = 0.002
AT_ONCE = 4


@dataclass(frozen=True)
class Test:
    binary: Binary
    name: str
    seconds: float
    reaches: frozenset[int]  # the numbers of functions

    def __str__(self) -> str:
        return f"{self.binary.name}::{self.name}"


def run(binary: Binary, test: str, limit: float, **variables: str) -> tuple[Outcome, float]:
    """How the test ended, and after how long. Time in which this process is suspended doesn't count."""
    with subprocess.Popen(
        [*BOUNDED, binary.path, "--exact", test],
        cwd=binary.package,
        env=os.environ | SETTINGS | variables,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as process:
        try:
            seconds = 0.0
            while process.poll() is None:
                if seconds > limit:
                    return "hung", seconds
                start = time.monotonic()
                time.sleep(TICK_SECONDS + min(seconds / 20, 0.05))
                seconds += min(time.monotonic() - start, 0.2)
            return "failed" if process.returncode else "passed", seconds
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def names(binary: Binary) -> list[str]:
    def listed(*flags: str) -> list[str]:
        lines = subprocess.check_output([binary.path, "--list", *flags], text=True).splitlines()
        return [line.removesuffix(": test") for line in lines if line.endswith(": test")]

    ignored = listed("--ignored")
    return [name for name in listed() if name not in ignored]


def survey(binary: Binary) -> Iterator[Test]:
    """Runs each test without a mutant, to see how long it takes and what it reaches."""
    cache = binary.path.with_suffix(f".{hashlib.sha256(binary.path.read_bytes()).hexdigest()[:16]}.survey")
    known = json.loads(cache.read_text()) if cache.exists() else {}
    for name in names(binary):
        if name not in known:
            with tempfile.NamedTemporaryFile() as trace:
                outcome, seconds = run(binary, name, LONGEST_SECONDS, MUTANT_TRACE=trace.name)
                if outcome != "passed":
                    print(f"left out, as it {outcome} without a mutant: {binary.name}::{name}", file=sys.stderr)
                    continue
                known[name] = seconds, sorted(set(array("H", trace.read())))
            cache.write_text(json.dumps(known))
        yield Test(binary, name, known[name][0], frozenset(known[name][1]))


def count_passes(tests: list[Test], mutant: int, own_build: Binary | None) -> int:
    """How many of these pass before one doesn't. Several run at once, as most tests mostly wait."""

    def passes(test: Test) -> bool:
        return run(own_build or test.binary, test.name, 0.5 + 3 * test.seconds, MUTANT=str(mutant))[0] == "passed"

    if not passes(tests[0]):
        return 0
    pool = ThreadPoolExecutor(AT_ONCE)
    try:
        return 1 + sum(takewhile(bool, pool.map(passes, tests[1:])))
    finally:
        pool.shutdown(cancel_futures=True)


def confirm(test: Test, mutant: int, own_build: Binary | None) -> Outcome:
    """A catch must happen twice, and between the two the test must pass without the mutant.

    That run also shows how slow the machine is now, and the second time-out follows from it.
    """
    control, seconds = run(test.binary, test.name, LONGEST_SECONDS)
    if control != "passed":
        print(f"ignored, as it {control} without a mutant: {test}", file=sys.stderr)
        return "passed"
    return run(own_build or test.binary, test.name, 1.5 + 5 * max(seconds, test.seconds), MUTANT=str(mutant))[0]
