import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import tagglm as tg
from tagglm.linking.settings import read_settings

ROOT = Path(__file__).parents[1]
# The manual links sheets that have errors.
_EXPECTED = ["Some rows are left out", ".*have no usable date", "These could not be placed", ".*own catch equation"]
pytestmark = pytest.mark.filterwarnings(*(f"ignore:{start}" for start in _EXPECTED))
PAGES = [
    path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "import tagglm" in path.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_python_in_the_manual_runs(page, capsys):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    exec("\n".join(blocks), {})
    plt.close("all")
    assert "estimate" in capsys.readouterr().out


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in tg.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_every_link_in_the_manual_leads_to_a_file():
    pages = [ROOT / "README.md", *ROOT.glob("*/*.md")]
    links = [page.parent / to for page in pages for to in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))]
    assert len(links) > 50 and [link for link in links if not link.exists()] == []


def test_the_settings_in_the_manual_are_valid(tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "report.md").read_text("utf-8"), re.DOTALL)
    for block in blocks:
        (tmp_path / "tagglm.toml").write_text(block, encoding="utf-8")
        assert any(read_settings(tmp_path / "tagglm.toml").values())
    assert blocks
