import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/extending.md", "docs/reporting.md", "docs/seeding.md", "docs/stages.md", "docs/taggers.md"],
)
def test_the_python_in_the_manual_runs(page, capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    exec("\n".join(blocks), {})
    plt.close("all")
    assert "estimate" in capsys.readouterr().out


def test_the_vignette_reaches_the_answer_that_it_states():
    scope = runpy.run_path(str(ROOT / "vignettes" / "getting_started.py"))
    assert round(scope["pooled"].fish_lost().loc[0, "estimate"]) == round(236**2 / (4 * 386)) == 36
    assert [round(x) for x in scope["fit"].fish_lost().loc[0, ["estimate", "lower", "upper"]]] == [54, 39, 75]
