"""The tool that keeps the manual's output fresh. `make docs-check` runs it on the real pages."""

import pytest

from docs import examples

PAGE = """# A page

```python
import warnings

import matplotlib.pyplot as plt

rate = 0.25
warnings.warn("few fish")
print("rate", rate)
```

Some prose.

```python
plt.plot([0, 1], [1, 1 - rate])
```

![A line](figures/line.png)
"""


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(PAGE, encoding="utf-8")
    examples.refresh(tmp_path / "page.md")
    return tmp_path / "page.md"


def change(page, old, new):
    page.write_text(page.read_text("utf-8").replace(old, new), encoding="utf-8")


def test_output_and_figures_are_written_once_and_the_rest_of_the_page_is_untouched(page):
    output = "\n```text\nUserWarning: few fish\nrate 0.25\n```\n"
    assert page.read_text("utf-8") == PAGE.replace("\nSome prose", f"{output}\nSome prose")
    assert (page.parent / "figures" / "line.png").read_bytes().startswith(b"\x89PNG")
    assert examples.refresh(page) == []


def test_a_changed_result_makes_the_output_and_the_figure_stale_and_a_check_changes_neither(page):
    change(page, "rate = 0.25", "rate = 0.35")
    before = {path: path.read_bytes() for path in (page, page.parent / "figures" / "line.png")}
    output, figure = examples.refresh(page, write=False)
    assert "line 3" in output and "rate 0.35" in output and "line.png" in figure
    assert {path: path.read_bytes() for path in before} == before
    examples.refresh(page)
    assert examples.refresh(page, write=False) == []


def test_a_missing_figure_is_stale(page):
    (page.parent / "figures" / "line.png").unlink()
    assert len(examples.refresh(page, write=False)) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n![A line](figures/line.png)\n", "", "draws 1 figures, and is followed by 0"),
        ('"rate", rate', "__import__('os').getcwd()", "prints a path"),
    ],
)
def test_a_figure_with_no_image_or_a_printed_path_is_refused(page, old, new, message):
    change(page, old, new)
    with pytest.raises(ValueError, match=message):
        examples.refresh(page)


@pytest.mark.parametrize(
    ("fresh", "agrees"),
    [
        ("2016  F 0.207 p 1.14e-41", True),
        ("2016 F 0.21 p 1.14e-41", False),
        ("2017 F 0.206 p 1.14e-41", False),
        ("2016 M 0.206 p 1.14e-41", False),
        ("2016 F -0.206 p 1.14e-41", False),
        ("2016 F 0.206 p 1.14e-40", False),
        ("2016 F 0.206 p NaN", False),
    ],
)
def test_only_spacing_and_the_last_digit_may_differ_between_machines(fresh, agrees):
    assert examples.agree("2016 F 0.206 p 1.14e-41", fresh) is agrees
