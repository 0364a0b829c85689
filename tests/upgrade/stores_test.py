"""What each release kept in a cluster's store opens whole, or moves whole into PostgreSQL."""

import base64
import contextlib
import lzma
import signal
import subprocess
import zlib

from old_stores import PASSWORD, SAMPLES, NatsClient, OldStoreTest
from program import MATCHER, TIMEOUT, ProgramTest, run

MARKETS = ["a name. with * and >", "deleted", "empty", "large", "live", "reborn", "rides"]
LEASES = "$KV.matcher_owners.leases"
API = "$JS.API.STREAM.{}.matcher_journal"
# The places of a message's numbers, as server/storage/format/record_frames.h gives them.
FORMAT, KIND, _, EXPECTED, PREVIOUS, NUMBER, COMMIT_START, _, _, NEXT_INDEX = range(10)
STAGED, NUMBERS = 14, 15
MARK, SOME_RECORDS, LAST_RECORDS, SNAPSHOT_PART, INTERRUPTION = range(5)


def report(words, markets=MARKETS):
    return "".join(f'{words} market "{name}"\n' for name in markets)


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


class Subject:
    """Reads and writes one market's messages, as an old server would."""

    def __init__(self, client, market):
        self.client = client
        self.key = "m_" + base64.urlsafe_b64encode(market.encode()).decode().rstrip("=")
        self.name = "matcher.matcher.journal." + self.key

    def get(self, **request):
        """A message's sequence, its numbers, and the bytes after them."""
        message = self.client.request(API.format("MSG.GET"), request)["message"]
        rest, numbers = base64.b64decode(message["data"])[4:], []
        while len(numbers) < NUMBERS:
            size = next(place for place, byte in enumerate(rest) if byte < 128) + 1
            numbers.append(sum((byte & 127) << 7 * place for place, byte in enumerate(rest[:size])))
            rest = rest[size:]
        return message["seq"], numbers, rest

    def last(self):
        return self.get(last_by_subj=self.name)

    def put(self, numbers, changes, rest=b""):
        """Returns the new message's sequence."""
        body = b"".join(varint(changes.get(*pair)) for pair in enumerate(numbers)) + rest
        checksum = zlib.crc32(self.key.encode() + body).to_bytes(4, "little")
        return self.client.request(self.name, checksum + body)["seq"]


class PostgresStoreTest(OldStoreTest):
    def restore(self, database, sample="postgresql-0.2.0"):
        dump = self.postgres.home / "dump.sql"
        dump.write_bytes(lzma.decompress((SAMPLES / sample / "dump.sql.xz").read_bytes()))
        dump.chmod(0o644)
        url = f"postgresql://matcher@{self.postgres.primary.address}/{database}"
        self.postgres.run("psql", "-Xq", "--set=ON_ERROR_STOP=1", f"--file={dump}", url)
        return url

    def test_that_of_0_2_0_opens_whole(self):
        self.restore("matcher")
        self.assert_answers_as("postgresql-0.2.0")

    def test_that_of_0_3_0_opens_whole(self):
        self.restore("matcher", "postgresql-0.3.0")
        self.assert_answers_as("postgresql-0.3.0")

    def test_that_of_0_2_0_moves_whole_but_not_while_it_is_served(self):
        self.postgres.sql("CREATE DATABASE old OWNER matcher")
        source = self.restore("old")
        self.assertEqual(self.migrate(source), report("Copied"))
        running = self.postgres.add_server(source)
        self.assert_refused(self.migration(source), "stop its servers", status=1)
        running.stop()
        self.assert_answers_as("postgresql-0.2.0")


class NatsStoreTest(OldStoreTest):
    def start(self, release="0.2.0"):
        nats = self.start_nats(release)
        self.client = self.enterContext(contextlib.closing(NatsClient(nats.address)))
        return nats.urls

    def start_migration(self, source):
        process = self.enterContext(subprocess.Popen(
            [MATCHER, *self.migration(source)], stdout=subprocess.PIPE, stderr=subprocess.PIPE,
            text=True))
        self.addCleanup(process.kill)
        return process

    def check_release(self, release):
        def last_sequences():
            return [stream["state"]["last_seq"]
                    for stream in self.client.request("$JS.API.STREAM.LIST")["streams"]]

        source = self.start(release)
        before = last_sequences()
        self.assertEqual(self.migrate(source), report("Copied"))
        self.assertEqual(self.migrate(source), report("Already copied"))
        self.assertEqual(last_sequences(), before, "it wrote to NATS")
        self.assert_answers_as(f"nats-{release}")

    def test_that_of_0_1_0_moves_whole(self):
        self.check_release("0.1.0")

    def test_that_of_0_2_0_moves_whole(self):
        self.check_release("0.2.0")

    def test_void_and_unfinished_writes_count_for_nothing(self):
        source = self.start()
        junk = varint(4) + b"junk"
        rides = Subject(self.client, "rides")
        last, numbers, records = rides.last()
        start = numbers[NUMBER]
        self.assertEqual(numbers[KIND], LAST_RECORDS)
        # The last commit comes again, after an owner died halfway through another in its place.
        self.client.request(API.format("MSG.DELETE"), {"seq": last})
        half = rides.put(numbers, {KIND: SOME_RECORDS, NEXT_INDEX: start}, junk)
        fence = rides.put(numbers, {KIND: MARK, EXPECTED: half, PREVIOUS: half, NEXT_INDEX: start})
        late = rides.put(numbers, {EXPECTED: half, PREVIOUS: half, NUMBER: start + 1}, junk)
        again = {EXPECTED: late, PREVIOUS: fence, COMMIT_START: fence}
        head = rides.put(numbers, again, records)
        tail = rides.put(numbers, again, records)  # It was sent twice.
        for kind, number in ((SNAPSHOT_PART, 0), (SOME_RECORDS, numbers[NEXT_INDEX])):
            head = tail = rides.put(numbers, {KIND: kind, EXPECTED: tail, PREVIOUS: head,
                                              COMMIT_START: head, NUMBER: number}, junk)
        rides.put([2] + [0] * (NUMBERS - 1), {KIND: INTERRUPTION, EXPECTED: tail, PREVIOUS: head})
        Subject(self.client, "half imported").put(
            numbers, {KIND: MARK, EXPECTED: 0, PREVIOUS: 0, STAGED: 1})
        self.assertEqual(self.migrate(source), report("Copied"))
        self.assert_answers_as("nats-0.2.0")

    def test_a_damaged_market_is_left_out_and_stops_no_other(self):
        source = self.start()
        missing = Subject(self.client, "large").last()[1][PREVIOUS]
        self.client.request(API.format("MSG.DELETE"), {"seq": missing})
        garbled = self.client.request(Subject(self.client, "live").name, b"garbled")["seq"]
        output = self.migrate(source, status=1)
        self.assertIn(report("Copied", MARKETS[:3]) + report("Left out", MARKETS[3:5]) +
                      report("Copied", MARKETS[5:]), output)
        self.assertIn(f'"large": message {missing} is missing', output)
        self.assertIn(f'"live": message {garbled} is damaged', output)

    def test_a_last_message_that_nats_cannot_read_is_no_earlier_state(self):
        nats = self.unpack_nats()
        subject = Subject(None, "rides").name.encode()
        block = max((path for path in nats.data.glob("**/matcher_journal/msgs/*.blk")
                     if subject in path.read_bytes()), key=lambda path: int(path.stem))
        data = bytearray(block.read_bytes())
        data[data.rindex(subject) + len(subject) + 100] ^= 1
        block.write_bytes(data)
        nats.start_store()
        self.assertIn(report("Left out", ["rides"]), self.migrate(nats.urls, status=1))

    def test_a_store_whose_leases_are_being_renewed_is_refused(self):
        migration = self.start_migration(self.start())
        while migration.returncode is None:
            self.client.request(LEASES, b"1\n127.0.0.1:1 1\n")
            with contextlib.suppress(subprocess.TimeoutExpired):
                migration.wait(0.2)
        output, errors = migration.communicate()
        self.assertEqual((migration.returncode, output), (1, ""))
        self.assertIn("stop its servers", errors)

    def test_a_server_that_wakes_during_the_copy_ends_it(self):
        source = self.start()
        self.client.subscribe(API.format("INFO"))
        self.postgres.primary.send(signal.SIGSTOP)  # So that the copy cannot finish first.
        migration = self.start_migration(source)
        while b"subjects_filter" not in self.client.receive(API.format("INFO")):
            pass
        self.client.request(LEASES, b"1\n127.0.0.1:1 1\n")
        self.postgres.primary.send(signal.SIGCONT)
        self.assertIn("during the copy", migration.communicate(timeout=TIMEOUT)[1])
        self.assertEqual(migration.returncode, 1)

    def test_a_wrong_name_is_an_error_and_creates_no_stream(self):
        output = self.migrate(self.start(), "--cluster-name", "other", status=2)
        self.assertIn("no stream other_journal; check --cluster-name", output)
        self.assertEqual(self.client.request("$JS.API.STREAM.NAMES")["total"], 2)


class UrlTest(ProgramTest):
    """Each of these is refused before anything is reached."""

    def complaint(self, *arguments):
        process = run(*arguments, status=2)
        self.assertNotIn(PASSWORD, process.stdout + process.stderr)
        return process.stderr

    def test_a_cluster_on_nats_is_told_how_to_migrate(self):
        for command in ("serve", "migrate"):
            for scheme, *flags in (["nats"], ["tls", "--nats-creds", "x", "--cluster-replicas", 3]):
                self.assertIn("`matcher migrate --from nats://", self.complaint(
                    command, "--cluster", f"{scheme}://me:{PASSWORD}@127.0.0.1:1", *flags))

    def test_a_mistyped_url_is_told_what_is_accepted(self):
        for start in ("postgress://", "postgresql:/", "POSTGRESQL://", " postgresql://", "", "x="):
            url = f"{start}me:{PASSWORD}@127.0.0.1:1/matcher"
            for command in ("serve", "migrate"):
                complaint = self.complaint(command, "--cluster", url)
                self.assertIn("--cluster takes a URL like postgresql://USER@HOST", complaint)
                self.assertNotIn("nats", complaint.lower())
            self.assertRegex(
                self.complaint("migrate", "--from", url, "--cluster", "postgresql://127.0.0.1:1"),
                "--from takes a URL like postgresql://.* or nats://")

    def test_no_flag_is_ignored(self):
        self.assertIn("--cluster", self.complaint("migrate"))
        self.assertIn("--cluster", self.complaint("serve", "--accept-data-loss"))
        self.assertIn("sslmode", self.complaint(
            "serve", "--cluster", "postgresql://127.0.0.1:1", "--nats-tls-ca", "x"))
        self.assertNotIn("nats", run("serve", "--help").stdout.lower())
