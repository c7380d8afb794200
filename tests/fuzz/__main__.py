"""Runs the calls in forked processes, so that a crash or a hang costs one seed and is reported."""

import multiprocessing
import os
import sys
import time
from collections import Counter
from multiprocessing.connection import wait
from traceback import extract_tb

from .calls import CALLS, run

SECONDS_ALLOWED = 600  # the slowest calls take about 20 s, and the sanitizers over ten times that
SEEDS_PER_PROCESS = 2000
GOOD = ("certified", "warned", "refused")


def work(seeds, pipe):
    for seed in seeds:
        try:
            pipe.send((run(seed), ""))
        except Exception as error:
            frame = extract_tb(error.__traceback__)[-1]
            place = f"{os.path.basename(frame.filename)}:{frame.lineno}"
            pipe.send(("wrong", f"{error!r} at {place}"))


class Worker:
    def __init__(self, seeds):
        context = multiprocessing.get_context("fork")
        self.pipe, theirs = context.Pipe(duplex=False)
        self.process = context.Process(target=work, args=(seeds, theirs), daemon=True)
        self.process.start()
        theirs.close()
        self.seeds, self.since = seeds, time.monotonic()

    def outcome(self):
        """Of the first of its seeds, with a detail, or None while that may still come."""
        if not self.pipe.poll():
            return ("hung", "") if time.monotonic() - self.since > SECONDS_ALLOWED else None
        try:
            return self.pipe.recv()
        except EOFError:
            return "crashed", ""


def fuzz(count=200_000, first=0):
    tally, seeds = (
        Counter(dict.fromkeys((*GOOD, "wrong", "crashed", "hung"), 0)),
        range(first, first + count),
    )
    waiting = [seeds[at : at + SEEDS_PER_PROCESS] for at in range(0, count, SEEDS_PER_PROCESS)]
    workers, slowest = [], []
    while waiting or workers:
        while waiting and len(workers) < os.cpu_count():
            workers.append(Worker(waiting.pop(0)))
        wait([worker.pipe for worker in workers], timeout=1)
        for worker in list(workers):
            if not (ended := worker.outcome()):
                continue
            (outcome, detail), seed, now = ended, worker.seeds[0], time.monotonic()
            name = f"seed {seed}, {CALLS[seed % len(CALLS)].__name__}"
            slowest = sorted([*slowest, (now - worker.since, name)])[-5:]
            worker.seeds, worker.since = worker.seeds[1:], now
            tally[outcome] += 1
            if outcome not in GOOD:
                print(f"{outcome}: {name} {detail}", flush=True)
            if outcome in ("crashed", "hung") or not worker.seeds:
                worker.process.kill()
                worker.process.join()
                workers.remove(worker)
                waiting[:0] = [worker.seeds] if worker.seeds else []
    for seconds, name in slowest:
        print(f"slow, {seconds:.1f} s: {name}")
    print(", ".join(f"{number} {outcome}" for outcome, number in tally.items()))
    return sum(tally[outcome] for outcome in GOOD) == count


if __name__ == "__main__":
    sys.exit(not fuzz(*map(int, sys.argv[1:])))
