"""The status page, and the alerts and dashboard that ship, with a browser and a real Prometheus."""

import base64
import html
import http.client
import json
import re
import signal
import subprocess
import threading
import time
import urllib.parse

import grpc
import logs
import rpc
import security_test
from metrics_test import ROOT, Metered, arrival
from program import TIMEOUT, ProgramTest, needs_program, run
from rpc import pb
from security_test import MARKET, TOKEN_LINES, TOKENS, code_of, identity

HOSTILE = "<script>document.title='run'</script><img src=x>&amp;\"'"
SCRAPER = "a-token-for-prometheus"


def fetch(address, path="/", method="GET", authorization=None, **query):
    """The status and the body."""
    connection = http.client.HTTPConnection(address, timeout=TIMEOUT)
    connection.request(method, path + ("?" + urllib.parse.urlencode(query) if query else ""),
                       headers={"Authorization": authorization} if authorization else {})
    response = connection.getresponse()
    return response.status, response.read().decode()


def eventually(probe):
    give_up = time.monotonic() + TIMEOUT / 2
    while not (found := probe()) and time.monotonic() < give_up:
        time.sleep(0.2)
    return found


class StatusPageTest(ProgramTest):
    def test_chromium_shows_a_running_market_and_none_of_its_agents(self):
        with Metered() as server:
            server.create(HOSTILE)
            server.stub.Arrive(arrival("secret-id", "buyer", 1, 0, market=HOSTILE,
                                       metadata=b"secret-data"))
            player = threading.Thread(target=run, args=[
                "replay", self.write("log.csv", logs.city()), "--utility", "surplus:4", "--policy",
                "utility:3", "--server", server.address, "--market", "city", "--over", "10s"])
            player.start()
            self.addCleanup(player.join)
            time.sleep(7)
            page = subprocess.run(
                ["chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server",
                 "--disable-background-networking",
                 "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                 f"--user-data-dir={self.folder}/profile", "--dump-dom",
                 f"http://{server.metrics}/"],
                env={"HOME": str(self.folder), "PATH": "/usr/bin:/bin"},
                capture_output=True, text=True, timeout=TIMEOUT, check=True).stdout
            own = fetch(server.metrics, market=HOSTILE)[1]
            player.join()
        for words in ("Serving 2 markets", "utility:3", 'http-equiv="refresh"'):
            self.assertIn(words, page)
        self.assertEqual(page.count("<svg"), 7)
        for shown in (page, own):
            self.assertIn(HOSTILE, html.unescape(shown))
            self.assertNotRegex(shown, r"<script|<img|secret|(src|href)=\"(http|//)")

    def test_with_tokens_it_shows_no_more_than_the_metrics(self):
        with Metered("--in-memory", "--tokens", self.write("tokens", TOKEN_LINES)) as server:
            server.stub.CreateMarket(
                pb.CreateMarketRequest(config={"name": "city", "utility": {"surplus": {}},
                                               "policy": {"utility_threshold": {"buyer": 123}}}),
                metadata=[("authorization", f"Bearer {TOKENS['admin']}")])
            page = fetch(server.metrics, authorization=f"Bearer {TOKENS['read']}")[1]
        self.assertIn("city", page)
        self.assertNotRegex(page, r">utility:|>policy<|>owner<")

    def test_it_only_shows(self):
        with Metered() as server:
            self.assertEqual(fetch(server.metrics, method="POST")[0], 405)
            self.assertEqual(fetch(server.metrics, "/etc/passwd")[0], 404)

    def test_ten_thousand_markets_come_a_page_at_a_time(self):
        with Metered() as server:
            for number in range(10_000):
                server.create(f"m{number:05}")
            first, found = fetch(server.metrics)[1], fetch(server.metrics, find="m0999")[1]
            second = fetch(server.metrics, after="m00049")[1]
        self.assertIn("Serving 10,000 markets", first)
        self.assertLess(len(first), 100_000)
        self.assertEqual([re.findall(r">m(\d{5})<", page) for page in (first, second, found)],
                         [[f"{number:05}" for number in numbers]
                          for numbers in (range(50), range(50, 100), range(9990, 10_000))])


class GuardedMetricsTest(security_test.SecurityTest):
    def serve(self, *flags):
        market = self.write("market.json", MARKET | {"name": "city"})
        return self.enterContext(Metered("--in-memory", "--config", market, *flags))

    def assert_answers(self, server, authorization, status):
        for path in ("/", "/metrics", "/metrics/"):
            answer = fetch(server.metrics, path, authorization=authorization)
            self.assertEqual((answer[0], "city" in answer[1]), (status, status == 200), answer)

    def test_with_tokens_it_shows_nothing_without_one(self):
        tokens = self.write("tokens", f"{TOKEN_LINES}metrics {SCRAPER}\n")
        server = self.serve("--tokens", tokens)

        def basic(password):
            return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()

        for wrong in (None, "Bearer", f"Bearer {SCRAPER}x", SCRAPER, basic(""), "Basic !"):
            self.assert_answers(server, wrong, 401)
        for right in (f"Bearer {SCRAPER}", f"Bearer {TOKENS['read']}", basic(SCRAPER)):
            self.assert_answers(server, right, 200)
        self.assertEqual(code_of(rpc.channel(server.address), "/matcher.v1.MatcherService/GetStats",
                                 f"Bearer {SCRAPER}"), grpc.StatusCode.PERMISSION_DENIED)
        tokens.write_text(TOKEN_LINES)
        server.process.send_signal(signal.SIGHUP)
        self.assertTrue(eventually(
            lambda: fetch(server.metrics, authorization=f"Bearer {SCRAPER}")[0] == 401))

    def test_with_client_certificates_it_needs_a_token_that_the_api_does_not(self):
        authority = self.certificate("authority")
        mutual = [*identity(self.certificate("server", authority)), "--tls-client-ca", authority[0]]
        self.assert_answers(self.serve(*mutual), None, 403)
        server = self.serve(*mutual, "--tokens", self.write("tokens", f"metrics {SCRAPER}\n"))
        self.assert_answers(server, None, 401)
        self.assert_answers(server, f"Bearer {SCRAPER}", 200)
        self.assert_replays(server, "--tls-ca", authority[0],
                            *identity(self.certificate("client", authority)))


class PrometheusTest(ProgramTest):
    def test_promtool_accepts_the_alerts_and_sees_them_fire(self):
        promtool, rules = needs_program("promtool"), ROOT / "examples/alerts.yml"
        run("check", "rules", "--lint-fatal", rules, program=promtool)
        series = {
            'matcher_serving{instance="a"}': "0x90",
            'matcher_matches_total{instance="a",market="m"}': "5x90",
            'matcher_waiting_agents{instance="a",market="m",side="buyer"}': "20x90",
            'matcher_waiting_agents{instance="a",market="m",side="seller"}': "20x90",
            'matcher_arrivals_total{instance="a",market="m",side="buyer"}': "0+10x90",
            'matcher_abandonments_total{instance="a",market="m",side="buyer"}': "0+9x90",
            'matcher_refusals_total{instance="a",code="RESOURCE_EXHAUSTED"}': "0+60x90"}
        firing = ["MatcherHighAbandonment", "MatcherNoMatches", "MatcherNotServing",
                  "MatcherOverloaded"]
        run("test", "rules", self.write("rules.json", {"rule_files": [str(rules)], "tests": [{
            "interval": "1m",
            "input_series": [{"series": name, "values": values} for name, values in series.items()],
            "promql_expr_test": [{
                "expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "80m",
                "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1}
                                for name in firing]}]}]}), program=promtool)

    def start_prometheus(self, target, **job):
        """Gives its address."""
        config = self.write("prometheus.json", {
            "global": {"scrape_interval": "500ms"},
            "scrape_configs": [
                {"job_name": "matcher", "static_configs": [{"targets": [target]}], **job}]})
        log = self.folder / "prometheus.log"
        process = self.enterContext(subprocess.Popen(
            [needs_program("prometheus"), f"--config.file={config}",
             f"--storage.tsdb.path={self.folder}/series", "--web.listen-address=127.0.0.1:0"],
            stderr=self.enterContext(log.open("w")), env={}))
        self.addCleanup(process.kill)
        return eventually(lambda: "Server is ready" in (text := log.read_text()) and re.search(
            r"Listening on.*address=(\S+)", text))[1]

    def test_it_scrapes_with_a_bearer_token(self):
        tokens = self.write("tokens", f"metrics {SCRAPER}")
        with Metered("--in-memory", "--tokens", tokens) as server:
            prometheus = self.start_prometheus(
                server.metrics, authorization={"credentials": SCRAPER})
            self.assertTrue(eventually(lambda: json.loads(fetch(
                prometheus, "/api/v1/query", query="matcher_serving == 1")[1])["data"]["result"]))

    def test_every_query_of_the_dashboard_finds_data(self):
        dashboard = json.loads((ROOT / "examples/dashboard.json").read_text())
        queries = [target["expr"].replace("$__rate_interval", "1m").replace("$market", ".*")
                   for panel in dashboard["panels"] for target in panel["targets"]]
        with Metered("--data", self.folder / "data") as server:
            prometheus = self.start_prometheus(server.metrics)
            server.create("city")
            seconds = iter(range(1, 10**6))

            def values(query):
                status, body = fetch(prometheus, "/api/v1/query", query=query)
                self.assertEqual(status, 200, body)
                return [float(series["value"][1]) for series in json.loads(body)["data"]["result"]]

            def still_empty():
                for side, value, ttl in [("buyer", 9, 5), ("seller", 2, 5), ("buyer", -1, 1)]:
                    second = next(seconds)
                    server.stub.Arrive(arrival(str(second), side, value, second, market="city",
                                               ttl={"seconds": ttl}))
                server.stub.GetStats.future(pb.GetStatsRequest(market="absent")).code()
                return [query for query in queries if not any(each > 0 for each in values(query))]

            eventually(lambda: not still_empty())
            self.assertEqual(still_empty(), [])
            utility, = (query for query in queries if "match_utility_count" in query)
            self.assertAlmostEqual(values(utility)[0], 7)
