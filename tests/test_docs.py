"""Every example in the docstrings, the README and the manual runs."""

import doctest
import inspect
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import public
import pytest
from folders import ROOT

import fracore as fc

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


EXPORTED = {
    name: value
    for name, value in public.objects()
    if inspect.isclass(value) or inspect.isfunction(value) or inspect.ismethod(value)
}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("value", EXPORTED.values(), ids=EXPORTED)
def test_a_public_name_has_an_example_that_runs(value):
    names = {"np": np, "fc": fc}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(value), names, "example", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_exist(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        exec(compile(block, page.name, "exec"), names)
    prose = re.sub(r"```.*?```|`.*?`", "", text, flags=re.DOTALL)
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", prose):
        assert (page.parent / target).exists()


def test_importing_fracore_leaves_the_slow_and_optional_modules_alone():
    slow = "{'matplotlib', 'scipy.signal', 'scipy.sparse', 'scipy.special'}"
    code = (
        "import sys, scipy.linalg; known = set(sys.modules); from fracore import *; "
        f"print(sorted({slow} & set(sys.modules) - known))"
    )
    paths = f"import sys; sys.path[:] = {sys.path!r}; "
    result = subprocess.run([sys.executable, "-c", paths + code], capture_output=True, text=True)
    assert result.stdout.strip() == "[]"
