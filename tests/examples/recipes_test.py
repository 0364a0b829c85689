"""The manual's recipes: their blocks run against a real server, and their assertions hold."""

import json
import re
import sys
from pathlib import Path

import rpc
from program import ProgramTest, Server, run

sys.path.insert(0, "python")
from matcher import Client  # noqa: E402


def blocks(language, text):
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


class RecipesTest(ProgramTest):
    def assert_recipes_work(self, page, count):
        setup, *sections = re.split(r"^## ", Path(page).read_text(), flags=re.MULTILINE)
        recipes = [section for section in sections if blocks("python", section)]
        self.assertEqual(len(recipes), count)
        with Server() as server, Client(server.address) as client:
            for recipe in recipes:
                with self.subTest(recipe.splitlines()[0]):
                    code = "".join(blocks("python", setup + recipe))
                    self.assertIn("\nassert ", code)
                    exec(code, {"client": client})

    def test_dispatch(self):
        self.assert_recipes_work("docs/recipes.md", 2)

    def test_formulas(self):
        self.assert_recipes_work("docs/formulas.md", 8)

    def test_time(self):
        self.assert_recipes_work("docs/time.md", 6)

    def test_the_configs_with_formulas_are_served(self):
        [manual] = blocks("json", Path("docs/formulas.md").read_text())
        readme = re.search(r"<<'END'\n(.*?)END", Path("README.md").read_text(), re.DOTALL)[1]
        for text in (manual, readme):
            with Server("--in-memory", "--config", self.write("market.json", text)) as server:
                [market] = rpc.connect(server.address).ListMarkets(
                    rpc.pb.ListMarketsRequest()).markets
            self.assertEqual(market.utility.formula, json.loads(text)["utility"]["formula"])

    def test_a_mistake_is_shown_as_the_page_says(self):
        [shown] = blocks("text", Path("docs/formulas.md").read_text())
        config = self.write("market.json", {
            "utility": {"formula": shown.splitlines()[1].strip()}, "policy": {"greedy": {}}})
        with Server() as server:
            refusal = run("apply", config, "--dry-run", "--server", server.address, status=2)
        self.assertRegex(refusal.stderr, ".*".join(map(re.escape, shown.split("..."))))
