"""Many generated models, each compared on every path with a plain loop."""

import collections

from hypothesis import Phase, given, settings

from tests.support.meaning import assert_one_meaning
from tests.support.programs import programs


def test_generated_models():
    counts = collections.Counter()

    @settings(max_examples=160, phases=[Phase.generate])
    @given(programs(lines=40))
    def compare(program):
        counts.update(assert_one_meaning(program), models=1)

    compare()
    print("\n" + ", ".join(f"{name} {count:,}" for name, count in counts.items()))
    assert counts["unsteady"] < 0.02 * counts["compared"]
