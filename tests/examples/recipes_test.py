"""docs/recipes.md: its blocks run against a real server, and their assertions hold."""

import re
import sys
import unittest
from pathlib import Path

import rpc
from program import Server

sys.path.append("examples/python")


class RecipesTest(unittest.TestCase):
    def test_every_recipe_works(self):
        setup, *recipes = re.split(r"^## ", Path("docs/recipes.md").read_text(), flags=re.MULTILINE)
        self.assertEqual(len(recipes), 4)
        with Server() as server:
            for recipe in recipes:
                with self.subTest(recipe.splitlines()[0]):
                    code = "".join(re.findall(r"^```python\n(.*?)^```$", setup + recipe,
                                              re.MULTILINE | re.DOTALL))
                    self.assertIn("\nassert ", code)
                    exec(code, {"stub": rpc.connect(server.address)})
