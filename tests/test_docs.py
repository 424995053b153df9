import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [
    path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "import tagglm" in path.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_python_in_the_manual_runs(page, capsys):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    exec("\n".join(blocks), {})
    plt.close("all")
    assert "estimate" in capsys.readouterr().out


def test_the_vignette_reaches_the_answer_that_it_states():
    scope = runpy.run_path(str(ROOT / "vignettes" / "getting_started.py"))
    assert round(scope["pooled"].fish_lost().loc[0, "estimate"]) == round(236**2 / (4 * 386)) == 36
    assert [round(x) for x in scope["fit"].fish_lost().loc[0, ["estimate", "lower", "upper"]]] == [54, 39, 75]
