"""The manual's tutorial runs as it is written, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.commands import ROOT
from tests.support.labs import nothing_remains


def test_the_tutorial_up_to_the_containers(runtime_dir, tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    script = "".join(one for one in blocks if not re.search("demo|docker", one))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.returncode == 0, done.stderr
    assert "bergen > oslo > stockholm > malmo" in done.stdout
    assert "bergen > trondheim > umea > stockholm > malmo" in done.stdout
    assert "quality of service unavailable" in done.stdout
    assert 'failures="0"' in (tmp_path / "nordic.xml").read_text()
    assert nothing_remains(runtime_dir)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_every_link_has_its_target_and_the_readme_lists_every_page():
    pages = sorted((ROOT / "docs").glob("*.md"))
    for page in [ROOT / "README.md", *pages]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in pages if f"(docs/{page.name})" not in readme] == []
