"""`matcher fit`, on samples with known tails and on bad ones."""

import random

from program import ProgramTest, real_data, run, run_json


def draw(law, count=5000):
    source = random.Random(1)
    return [law(source) for _ in range(count)]


def pareto(source):
    return source.paretovariate(2)


class FitTest(ProgramTest):
    def sample(self, values):
        return self.write("sample.txt", "".join(f"{value!r}\n" for value in values))

    def test_published_fits(self):
        # From SciPy and R's evd.
        for name, column, above, count, index, scale, hill in [
            ("danish.csv", "dat", 10, 109, 0.49699, 6.9755, 0.63122),
            ("rain.csv", "dat", 30, 152, 0.18450, 7.4403, 0.23580),
            ("secura.csv", "size", 2580026, 95, 0.29611, 682020, 0.27109),
            ("wavesurge.csv", "wave", 6.08, 144, -0.18303, 1.3249, 0.16179),
            ("wavesurge.csv", "surge", 0.322, 144, -0.03942, 0.092798, 0.22617),
            ("flares.txt", None, 323, 1709, 1.25470, 416.42, 1.26986),
        ]:
            flags = ["--column", column] if column else []
            tail = run_json("fit", real_data(name), "--above", above, *flags)["tail"]
            self.assertEqual((tail["threshold"], tail["exceedances"]), (above, count), name)
            self.assertAlmostEqual(tail["index"], index, delta=0.001, msg=name)
            self.assertAlmostEqual(tail["scale"] / scale, 1, delta=0.001, msg=name)
            self.assertAlmostEqual(tail["hill_index"], hill, delta=0.001, msg=name)

    def test_known_tails(self):
        for name, index, law in [
            ("heavy", 0.5, pareto),
            ("light", 0, lambda source: source.expovariate(1)),
            ("bounded", -1, lambda source: source.uniform(-3, -2)),
            ("heavy", 0.5, lambda source: round(10 * pareto(source)) - 20),
        ]:
            path = self.sample(draw(law))
            tail = run_json("fit", path)["tail"]
            low, high = tail["index_interval"]
            self.assertTrue(low <= index <= high, tail)
            self.assertEqual(tail["class"], name)
            self.assertEqual(tail["undecided"], name == "light")  # Its interval spans the others.
            self.assertIn(f"The tail is {name.replace('light', 'undecided, and close to light')}",
                          run("fit", path).stdout)

    def test_rescaling_changes_only_the_unit(self):
        plain = run_json("fit", self.sample(draw(pareto)))["tail"]
        for unit in (1e-6, 1e6):
            tail = run_json("fit", self.sample(unit * value for value in draw(pareto)))["tail"]
            for key, factor in dict(index=1, exceedances=1, scale=unit, threshold=unit).items():
                self.assertAlmostEqual(tail[key] / factor, plain[key], places=5, msg=key)

    def test_an_infinite_mean_gets_a_warning(self):
        path = self.sample(draw(lambda source: source.paretovariate(0.6)))
        self.assertIn("infinite mean", run("fit", path).stderr)

    def test_bad_samples_are_refused(self):
        for values, flags in [
            (draw(pareto, 8), []),
            ([3] * 500, []),
            (draw(lambda source: 1 + 1e-15 * source.random()), []),
            (draw(pareto), ["--above", 1e9]),
        ]:
            self.assert_refused(["fit", self.sample(values), *flags], "10 distinct values")
