"""The flags of `serve` from the environment, and the image's health check, which reads them too."""

import re
import signal

from pods import new_secrets
from program import ProgramTest, Server, run, run_json

MARKET = {"utility": {"surplus": {}}, "policy": {"greedy": {}}}


def env(**variables):
    return ["env", *(f"MATCHER_{name}={value}" for name, value in variables.items())]


class EnvironmentTest(ProgramTest):
    def complaint(self, *flags, **variables):
        return run("serve", "--listen", "127.0.0.1:0", *flags, under=env(**variables), status=2,
                   cwd=self.folder).stderr

    def test_every_flag_has_a_variable(self):
        manual = run("serve", "--help").stdout
        self.assertIn("MATCHER_TLS_KEY", manual)
        flags = set(re.findall(r"^  --([a-z-]+)( [A-Z])?", manual, re.MULTILINE))
        self.assertGreater(len(flags), 20)
        # The missing file stops the server once it has read the variables.
        names = {flag.upper().replace("-", "_").replace("DATA", "DATA_DIR", flag == "data"):
                 "1" if value else "true" for flag, value in flags}
        taken = re.search("took flags from (.*)", run("serve", under=env(**names), status=2,
                                                      cwd=self.folder).stderr)[1]
        self.assertCountEqual(taken.split(", "), [f"MATCHER_{name}" for name in names])

    def test_it_serves_what_they_say_and_the_command_line_wins(self):
        files = [self.write(f"{name}.json", {"name": name, **MARKET}) for name in "abc"]
        variables = env(CONFIG=f"{files[0]}:{files[1]}", LISTEN="nonsense", MAX_MARKETS="many",
                        DATA_DIR=self.folder / "data", IN_MEMORY="false")
        for flags, markets in (([], "ab"), (["--config", files[2], "--data", self.folder], "c")):
            with Server("--max-markets", 5, *flags, under=variables) as server:
                listed = run_json("status", "--server", server.address)["markets"]
            self.assertEqual([market["name"] for market in listed], list(markets))
        self.assertTrue((self.folder / "data/journal.sqlite").exists())

    def test_an_error_names_the_variable(self):
        for name, value, cause in [("MAX_MARKETS", "many", "not a whole number"),
                                   ("MAX_MARKETS", "0", "must be from 1"),
                                   ("DRAIN", "soon", "soon"),
                                   ("INSECURE", "maybe", "neither true nor false"),
                                   ("INSECURE", "", "neither true nor false"),
                                   ("TOKENS", "", "empty"),
                                   ("TOKENS", "absent", "absent"),
                                   ("CONFIG", "", "no file")]:
            with self.subTest(name=name, value=value):
                self.assertRegex(self.complaint(**{name: value}), f"(?s)MATCHER_{name}.*{cause}")

    def test_no_password_is_shown(self):
        complaint = self.complaint(CLUSTER="mysql://matcher:hunter2@127.0.0.1/matcher")
        self.assertIn("MATCHER_CLUSTER", complaint)
        self.assertNotIn("hunter2", complaint)

    def test_other_variables_are_no_flags(self):
        variables = env(DATA=self.folder / "sets", TOKEN="a-token-of-a-client", HELP="true",
                        PORT="tcp://10.0.0.1:50051", HTTP_PORT="tcp://10.0.0.1:8080")
        with Server("--drain", "1s", under=["env", "-C", self.folder, *variables]) as server:
            self.assertEqual(run_json("status", "--server", server.address)["markets"], [])
        self.assertEqual([path.name for path in self.folder.iterdir()], ["matcher-data"])


class HealthCheckTest(ProgramTest):
    def test_it_follows_the_server_however_that_is_secured(self):
        secrets = new_secrets(self.folder, "127.0.0.1")
        tokens = {"TOKENS": self.write("tokens", secrets["matcher-tokens"]["tokens"])}
        tls = {"TLS_CERT": self.folder / "tls.crt", "TLS_KEY": self.folder / "tls.key"}
        flags = ["--tls-cert", tls["TLS_CERT"], f"--tls-key={tls['TLS_KEY']}"]
        for arguments, variables in [([], {}), ([], tokens), ([], tls | tokens), (flags, tokens),
                                     (flags, {"TLS_CLIENT_CA": tls["TLS_CERT"]})]:
            server = Server("--in-memory", *arguments, under=env(HTTP="127.0.0.1:0", **variables))
            with self.subTest(arguments=arguments, variables=variables), server:
                scheme, address = re.fullmatch(
                    r"HTTP on (\w+)://(\S+)\n", server.process.stdout.readline()).groups()
                self.assertEqual(scheme, "https" if arguments or len(variables) > 1 else "http")

                def check(address, status):
                    run(server.process.pid, program="packaging/healthcheck.sh", status=status,
                        under=env(HTTP=address, **variables))

                check(address, 0)
                check("", 1)
                if scheme == "https" and arguments and "TOKENS" in variables:
                    server.process.send_signal(signal.SIGSTOP)
                    try:
                        check(address, 1)
                    finally:
                        server.process.send_signal(signal.SIGCONT)
