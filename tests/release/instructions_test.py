"""The program's machine code asks no more of a CPU than the dispatcher has checked for.

Running it cannot show this, unless the CPU at hand happens to lack just the feature in question.
"""

import platform
import re
import unittest
from collections import defaultdict

from program import MATCHER, needs_program, run

FUNCTION = re.compile(r"^[0-9a-f]+ <(.+)>:$", re.MULTILINE)
# In a mangled name, Highway's namespace for an instruction set, or Matcher's own RunWithAvx2.
INSTRUCTION_SET = re.compile(r"\d(?:N_|RunWith)(SSSE3|SSE4|AVX2|Avx2|AVX3_|AVX3|AVX10)")
WITH_VNNI = {"AVX3_", "AVX10"}
WITH_AVX512 = WITH_VNNI | {"AVX3"}
WITH_AVX = WITH_AVX512 | {"AVX2", "Avx2"}


class InstructionsTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        if platform.machine() != "x86_64":
            raise unittest.SkipTest("this is not x86-64")
        listing = run("--disassemble", "--no-show-raw-insn", MATCHER,
                      program=needs_program("objdump")).stdout
        parts = FUNCTION.split(listing)
        cls.functions = defaultdict(list)
        for name, code in zip(parts[1::2], parts[2::2]):
            found = INSTRUCTION_SET.search(name)
            cls.functions[found and found[1]].append((name, code))
        if "SSSE3" not in cls.functions:
            raise unittest.SkipTest("the program is stripped, or built for newer CPUs alone")

    def users(self, instruction, sets):
        pattern = re.compile(instruction)
        return [name for one in sets for name, code in self.functions[one] if pattern.search(code)]

    def assert_only_in(self, instruction, allowed):
        self.assertTrue(self.users(instruction, allowed))
        self.assertEqual(self.users(instruction, self.functions.keys() - allowed), [])

    def test_avx_stays_in_its_kernels(self):
        self.assert_only_in(r"\tv\w+ .*%[xyz]mm", WITH_AVX)

    def test_avx512_stays_in_its_kernels(self):
        self.assert_only_in(r"%zmm|%k[0-7]|%[xy]mm(1[6-9]|[23]\d)", WITH_AVX512)

    def test_vnni_stays_in_its_kernels(self):
        self.assert_only_in(r"\tvpdp", WITH_VNNI)

    def test_vnni_is_never_in_the_encoding_that_ice_lake_and_zen_4_lack(self):
        self.assertEqual(self.users(r"\{vex\} vpdp", list(self.functions)), [])
