"""Has the auditor judge seeded runs of the hosting and ownership code. MATCHER_SEED repeats one."""

import os
import subprocess
import sys
import unittest
from collections import Counter, defaultdict
from pathlib import Path

from rpc import pb

sys.path.append(str(Path(__file__).absolute().parents[1]))
import auditor  # noqa: E402
from scale import size  # noqa: E402

SIMULATOR = os.environ.get("SIMULATOR", Path(__file__).with_name("simulator"))
# In the order of Bug, in store.h.
BUGS = ["none", "answers before it syncs", "confirms without asking", "appends without condition",
        "takes an unknown outcome for success", "answers before it commits"]
FAULTS = {"crash", "crash_in_commit", "power_cut", "unsynced_write", "lost_write", "late_write",
          "unknown_outcome", "lost_answer", "full_disk", "freeze_in_commit", "freeze_with_clock",
          "partition", "clock_step", "clock_jump", "outage", "failed_allocation"}
# Wall clocks are up to a second off, and a market that is held up for 2 s takes that for downtime.
SLACK = 4


def runs(first, count, bug=0):
    """Gives each seed with its transcript."""
    with subprocess.Popen([SIMULATOR, str(first), str(count), str(bug)], text=True,
                          stdout=subprocess.PIPE) as simulator:
        lines = []
        for line in map(str.split, simulator.stdout):
            if line[0] == "end":
                yield int(line[1]), lines
                lines = []
            else:
                lines.append(line)
    if simulator.returncode != 0:
        raise AssertionError(f"the simulator ended with status {simulator.returncode}")


def message(kind, word):
    return getattr(pb, kind).FromString(bytes.fromhex(word[1:]))


def judge(lines):
    """Raises auditor.Violation, or counts the answers and each kind of fault."""
    histories, counts, outages = defaultdict(auditor.History), Counter(), []
    for kind, name, *rest in lines:
        counts[name if kind == "fault" else kind] += 1
        auditor.require(kind != "stuck", "a market never answered again", name)
        if kind == "answer":
            method, code, request, response = rest
            histories[name].answers.append(auditor.Answer(
                method, message(method + "Request", request), code,
                message(method + "Response", response) if code == "OK" else None))
        elif kind == "stats":
            stats = message("GetStatsResponse", rest[1])
            auditor.require(stats.last_sequence >= int(rest[0]), "a read is stale", rest[0], stats)
            histories[name].stats.append(stats)
        elif kind == "outage":
            outages.append([int(word) for word in rest])
        elif kind == "real_time":
            end = int(rest[0])
        elif kind != "fault":
            getattr(histories[name], kind).extend(message("WatchEventsResponse", rest[0]).events)
    for history in histories.values():
        auditor.audit(history)
        check_times(history, outages, end)
    return counts


def check_times(history, outages, end):
    for event in history.events:
        time = event.event_time.seconds
        auditor.require(time <= end + SLACK, "time followed a clock's jump", event)
        auditor.require(not any(start + SLACK < time < stop - SLACK for start, stop in outages),
                        "something happened while no server ran", event)
    last = history.stats[-1]
    auditor.require(last.buyers.waiting + last.sellers.waiting + last.buyers.offered == 0,
                    "timers have stopped", last)


class SimulationTest(unittest.TestCase):
    def test_every_run_is_clean(self):
        only, counts = os.environ.get("MATCHER_SEED"), Counter()
        for seed, lines in runs(only or 1, 1 if only else size(300, 10_000)):
            with self.subTest(MATCHER_SEED=seed):
                counts += judge(lines)
        print(dict(counts))
        if not only:
            self.assertLessEqual(FAULTS, set(counts))
            self.assertGreater(counts["answer"], 50 * seed)

    def test_a_seed_repeats_its_run(self):
        self.assertTrue(list(runs(1, 12))[4:] == list(runs(5, 8)))

    def test_each_planted_bug_is_caught(self):
        for number, bug in list(enumerate(BUGS))[1:]:
            caught = Counter()
            for _, lines in runs(1, 100, number):
                try:
                    judge(lines)
                except auditor.Violation as violation:
                    caught[str(violation).splitlines()[0]] += 1
            print(f"{bug}: {dict(caught)}")
            self.assertTrue(caught, bug)
