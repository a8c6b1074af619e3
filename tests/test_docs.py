"""The README, the manual and the notebooks run, and say what the package does."""

import ast
import doctest
import inspect
import re
import shutil
import tomllib

import nbclient
import nbformat
import pytest
from messages import QUOTED
from pictures import EXAMPLE, PAGES, ROOT, run_examples

import control_fwmor as fw


def name(path):
    return path.name


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=name
)
def test_examples(page):
    for printed, shown, figure, picture in run_examples(page):
        if shown:
            assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed
        assert (figure is None) == (picture is None), "a page shows what its examples draw"


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/jobs/*.md")), ids=name)
def test_each_job_has_a_picture_and_says_how_to_judge_its_result(page):
    text = page.read_text("utf-8")
    assert any(picture for _, _, picture in EXAMPLE.findall(text))
    assert "\n## Is the result good?\n" in text and "\n## If it is not\n" in text
    assert f"(docs/jobs/{page.name})" in (ROOT / "README.md").read_text("utf-8")


def test_each_quoted_warning_is_in_the_package():
    """The other way round, `conftest.py` checks every warning that a test brings about."""
    trees = (ast.parse(file.read_text("utf-8")) for file in ROOT.glob("control_fwmor/**/*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    texts = "\n".join(node.value for node in nodes if isinstance(node.value, str))
    for parts in QUOTED:
        longest = max(parts, key=len)
        assert longest[-25:] in texts or longest[:20] in texts or longest[-11:] in texts, parts


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")
    ):
        assert (page.parent / target).is_file()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE
            )
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_has_an_example_and_a_reference_entry():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for module in (fw, fw.examples):
        for public in set(module.__all__) - {"examples"}:
            thing = getattr(module, public)
            assert "Examples\n--------\n>>>" in inspect.getdoc(thing)
            assert f"~{module.__name__}.{public}\n" in reference
            if inspect.isfunction(thing):
                described = inspect.getdoc(thing).split("Examples\n---")[0]
                for parameter in inspect.signature(thing).parameters:
                    assert re.search(rf"\b{parameter}\b", described), (public, parameter)


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert project["version"] == fw.__version__
    assert f"\nversion: {fw.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=name)
def test_notebook(path, request, tmp_path, monkeypatch):
    def pictures(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        assert not [output for output in outputs if output.get("name") == "stderr"]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    notebook = nbformat.read(path, 4)
    if any("examples.slicot" in cell.source for cell in notebook.cells):
        request.getfixturevalue("data")
    stored = pictures(notebook)
    for archive in path.parent.glob("*.tar.xz"):
        shutil.copy(archive, tmp_path)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    assert pictures(notebook) == stored >= 2
