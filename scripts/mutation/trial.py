"""Runs tests against a mutant, each in a process of its own."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from array import array
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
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
# Set while the tests that are still running are of no more interest.
abandoned = threading.Event()


@dataclass(frozen=True)
class Test:
    binary: Binary
    name: str
    seconds: float
    reaches: frozenset[int]  # the numbers of functions

    def __str__(self) -> str:
        return f"{self.binary.name}::{self.name}"

    @property
    def version(self) -> str:
        return f"{self.name}@{self.binary.digest}"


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
                if seconds > limit or abandoned.is_set():
                    return "hung", seconds
                start = time.monotonic()
                time.sleep(TICK_SECONDS + min(seconds / 20, 0.05))
                seconds += min(time.monotonic() - start, 0.2)
            return "failed" if process.returncode else "passed", seconds
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def in_parallel() -> Iterator[ThreadPoolExecutor]:
    """Most tests mostly wait, so several run at once."""
    pool = ThreadPoolExecutor(AT_ONCE)
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
        abandoned.clear()


def names(binary: Binary) -> list[str]:
    def listed(*flags: str) -> list[str]:
        lines = subprocess.check_output([binary.path, "--list", *flags], text=True).splitlines()
        return [line.removesuffix(": test") for line in lines if line.endswith(": test")]

    ignored = listed("--ignored")
    return [name for name in listed() if name not in ignored]


def trace(binary: Binary, name: str) -> tuple[float, list[int]] | None:
    with tempfile.NamedTemporaryFile() as file:
        outcome, seconds = run(binary, name, LONGEST_SECONDS, MUTANT_TRACE=file.name)
        return (seconds, sorted(set(array("H", file.read())))) if outcome == "passed" else None


def survey(binary: Binary) -> list[Test]:
    """Runs each test without a mutant, to see how long it takes and what it reaches."""
    cache = binary.path.with_suffix(f".{binary.digest}.survey")
    known = json.loads(cache.read_text()) if cache.exists() else {}
    unknown = [name for name in names(binary) if name not in known]
    with in_parallel() as pool:
        for name, found in zip(unknown, pool.map(partial(trace, binary), unknown)):
            if found:
                known[name] = found
                cache.write_text(json.dumps(known))
            else:
                print(f"left out, as it fails without a mutant: {binary.name}::{name}", file=sys.stderr)
    return [Test(binary, name, seconds, frozenset(reaches)) for name, (seconds, reaches) in known.items()]


def count_passes(tests: list[Test], mutant: int, own_build: Binary | None) -> int:
    """How many of these pass before one doesn't."""

    def passes(test: Test) -> bool:
        return (
            run(own_build or test.binary, test.name, 0.5 + 3 * test.seconds, MUTANT=str(mutant))[0]
            == "passed"
        )

    if not passes(tests[0]):
        return 0
    with in_parallel() as pool:
        return 1 + sum(takewhile(bool, pool.map(passes, tests[1:])))


def confirm(test: Test, mutant: int, own_build: Binary | None) -> Outcome:
    """A catch must happen twice, and between the two the test must pass without the mutant.

    That run also shows how slow the machine is now, and the second time-out follows from it.
    """
    control, seconds = run(test.binary, test.name, LONGEST_SECONDS)
    if control != "passed":
        print(f"ignored, as it {control} without a mutant: {test}", file=sys.stderr)
        return "passed"
    return run(own_build or test.binary, test.name, 1.5 + 5 * max(seconds, test.seconds), MUTANT=str(mutant))[
        0
    ]
