"""The manual's examples and the notebooks run as they are written."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import jaxfwi as fwi
from jaxfwi.jobs.schema import parse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "experiments" / "README.md", *sorted(ROOT.glob("docs/*/*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


# The examples on files.md read the user's own files.
RUN = [page for page in PAGES if blocks(page, "python") and page.name != "files.md"]


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=() if page.parent == ROOT else pytest.mark.slow) for page in RUN],
)
def test_the_python_on_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {"__name__": "example"})
    assert capsys.readouterr().out


@pytest.mark.parametrize("path", sorted(ROOT.glob("experiments/examples/*.py")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_an_example_finds_its_truth(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = runpy.run_path(str(path))
    result, posterior, truth = made["result"], made["posterior"], made["study"].truth
    assert result.converged and posterior.converged and made["study"].runs.success.any()
    for name, true in truth.items():
        assert abs(posterior.draws[name].mean() - true) < 4 * posterior.draws[name].std() < 0.2 * true
    assert len(list(tmp_path.glob("*.png"))) == 4 and all(fwi.load(saved) for saved in tmp_path.glob("*.nc"))


def test_the_job_in_the_manual():
    jobs = [parse(text, page.name) for page in PAGES for text in blocks(page, "toml")]
    assert 4 in [job.model.layers for job in jobs if job.model]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall("(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_each_page_that_the_code_names_is_there():
    sources = [*ROOT.glob("jaxfwi/**/*.py"), *ROOT.glob("experiments/**/*.py"), *ROOT.glob("experiments/*.toml")]
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    named = {ROOT / name for name in re.findall(r"(?:docs|experiments)/[\w/-]+\.md", text)}
    assert named and named <= set(PAGES)


@pytest.mark.parametrize("path", sorted(ROOT.glob("experiments/notebooks/*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert {"text/html", "image/png"} <= shown
