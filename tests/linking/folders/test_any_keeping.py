"""However a programme is kept, the outcome is its clean result, or a question whose answer gives that result."""

import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tagglm as tg
from tests.linking.folders.keeping import LAYOUTS, Keeping, summary


def outcome(keeping, rng):
    """The number of rounds of questions. It asserts that the result is the clean one."""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", tg.DataWarning)
        releases, fish = keeping.write(Path(name), rng)
        for rounds in range(3):
            try:
                linked = tg.read_programme(name)
                break
            except tg.DataError as error:
                assert rounds < 2, error
                keeping.answer(str(error))
    assert linked.has_rewards or keeping.headers == "meaningless"
    unknown = [] if linked.has_rewards else ["reward"]
    assert summary(linked.releases, linked.fish) == summary(releases.drop(columns=unknown), fish.drop(columns=unknown))
    return rounds


@pytest.mark.slow
@settings(max_examples=80)
@given(st.integers(0, 2**32 - 1))
def test_any_layout_headers_placeholder_and_dates_give_the_clean_result_or_a_question(seed):
    rng = np.random.default_rng(seed)
    outcome(Keeping.at_random(rng), rng)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_with_meaningless_headers_alone_the_fish_still_link(layout):
    rng = np.random.default_rng(1)
    plain = Keeping(layout, "meaningless", "plain", "", ("ISO", "ISO"), clutter=False, named_files=False)
    # Nothing but the user can know a date that is not written, or the meaning of a column of codes.
    assert outcome(plain, rng) <= bool(re.search("release date|flags|crew", layout))
    assert outcome(replace(plain, headers="usual"), rng) == (layout == "one release date")
