import ast
import builtins
import doctest
import inspect
import re
import sys
from pathlib import Path
from pydoc import locate

import pytest

import tagglm as tg
from docs import api_pages, examples
from tagglm.linking.settings import read_settings

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("vignettes/*.md"), ROOT / "data" / "README.md"]


def text(page):
    return page.read_text("utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", text(page), flags=re.DOTALL), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading_in_the_repository():
    links = [
        (page.parent / path if path else page, anchor)
        for page in PAGES
        for path, anchor in re.findall(
            r"(?:\]\(|src=\")([^)#:\"]*)(?:#([^)]+))?[)\"]", re.sub(r"`[^`\n]+`", "", text(page))
        )
    ]
    assert len(links) > 200
    assert [link for link in links if not link[0].exists() or (link[1] and link[1] not in anchors(link[0]))] == []


def test_every_figure_is_shown_on_some_page():
    shown = "".join(map(text, PAGES))
    figures = [*ROOT.glob("docs/figures/*"), *ROOT.glob("vignettes/figures/*")]
    assert figures and [figure.name for figure in figures if figure.name not in shown] == []


def test_every_name_that_the_manual_gives_as_tagglms_exists():
    names = {name for page in PAGES for name in re.findall(r"\btg\.([\w.]*\w)", text(page))} - {"name"}

    def exists(name):
        thing = tg
        for part in name.split("."):
            thing = getattr(thing, part, None)
        return thing is not None

    assert len(names) > 40 and [name for name in names if not exists(name)] == []


def test_the_api_reference_has_an_entry_for_every_public_name():
    entries = set(re.findall(r"^\.\. \S+:: ([\w.]+)", "\n".join(api_pages.pages().values()), re.MULTILINE))
    assert {f"tagglm.{name}" for name in tg.__all__} | {"tagglm.curves.Spline", "tagglm.datasets.load"} <= entries


def test_the_api_reference_describes_every_class_that_a_public_function_returns():
    documented = {path.rpartition(".")[2] for path in [*api_pages.RETURNED, *api_pages.public_objects()]}
    functions = list(filter(inspect.isfunction, api_pages.public_objects().values()))
    returned = set()
    for function in [*functions, tg.TagResults.bootstrap, tg.TagResults.sample, tg.TagResults.get_prediction]:
        annotation = function.__annotations__["return"]
        scope = vars(sys.modules[function.__module__])
        returned.add(scope.get(annotation) if isinstance(annotation, str) else annotation)
    ours = {kind.__name__ for kind in returned if inspect.isclass(kind) and kind.__module__.startswith("tagglm")}
    assert len(ours) > 10 and ours <= documented


def test_the_settings_in_the_manual_are_valid(tmp_path):
    blocks = [block for page in PAGES for block in re.findall(r"```toml\n(.*?)```", text(page), re.DOTALL)]
    for block in blocks:
        (tmp_path / "tagglm.toml").write_text(block, encoding="utf-8")
        assert any(read_settings(tmp_path / "tagglm.toml").values())
    assert blocks


def test_the_citation_names_this_version():
    assert f"\nversion: {tg.__version__}\n" in text(ROOT / "CITATION.cff")


@pytest.mark.filterwarnings("always::tagglm.DataWarning")
def test_the_readme_shows_what_its_example_prints():
    assert examples.refresh(ROOT / "README.md", write=False) == []


def test_each_example_in_the_api_reference_imports_all_that_it_uses():
    things = [*api_pages.public_objects().values(), *(locate(f"tagglm.{path}") for path in api_pages.RETURNED)]
    things += [member for thing in filter(inspect.isclass, things) for _, member in inspect.getmembers(thing, callable)]
    parser, lacking = doctest.DocTestParser(), {}
    for thing in {id(x): x for x in things if (getattr(x, "__module__", "") or "").startswith("tagglm")}.values():
        code = "".join(example.source for example in parser.get_examples(thing.__doc__ or ""))
        nodes = list(ast.walk(ast.parse(code)))
        used = {node.id for node in nodes if isinstance(node, ast.Name)}
        defined = {node.id for node in nodes if isinstance(getattr(node, "ctx", 0), ast.Store) and hasattr(node, "id")}
        defined |= {getattr(node, key, None) for node in nodes for key in ("name", "asname", "arg")}
        lacking[thing] = used - defined - set(dir(builtins))
    assert len(lacking) > 100 and {thing: names for thing, names in lacking.items() if names} == {}
