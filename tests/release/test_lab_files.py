"""The release's lab files mean the same today.

A lab's meaning is what `export` writes for its daemons, and what `import` writes back, which adds
positions and demands. Today's files must have all that the release's have.
"""

import networkx
import pytest
import yaml

from tests.support.commands import ROOT
from tests.support.compatibility import assert_kept, only
from tests.support.release import CURRENT

OWN_LABS = ROOT / "tests/release/files/labs"


def read(file):
    return yaml.load(file.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def read_written(directory):
    files = {file.name: read(file) for file in directory.iterdir()}
    for content in files.values():
        content["keys"] = len(content.get("keys", ()))  # each export makes a new key
    return {"names": sorted(files), "files": files}


def meanings(installation, labs, scratch):
    directories = {lab: scratch / installation.name / lab.stem for lab in labs}
    lines = []
    for lab, directory in directories.items():
        lines.append(["pnnilab", "export", lab, "--format", "configs", "-o", directory])
        if "scenario" not in read(lab):  # `import` does not rewrite those
            lines.append(["pnnilab", "import", lab, "-o", directory / "rewritten"])
    installation.run_all(lines)
    return {lab.name: read_written(directory) for lab, directory in directories.items()}


def assert_same_meaning(released, labs, scratch):
    assert_kept(meanings(released, labs, scratch), meanings(CURRENT, labs, scratch))


def test_the_labs_that_it_shipped(released, tmp_path):
    assert_same_meaning(released, sorted(released.source.glob("labs/*.yaml")), tmp_path)


def test_labs_that_use_every_key(released, tmp_path):
    labs = sorted(OWN_LABS.glob("*.yaml"))
    assert released.inspect("vocabulary.py", "unused_keys", "lab", *labs) == []
    assert_same_meaning(released, labs, tmp_path)


def test_a_lab_with_every_scheme_and_option(released, tmp_path):
    sections = released.inspect("vocabulary.py", "aggregations")
    groups = {f"g{number}": {"aggregation": one} for number, one in enumerate(sections)}
    nodes = {f"in-{group}": {"group": group} for group in groups}
    links = [{"ends": list(ends)} for ends in networkx.cycle_graph(nodes).edges]
    lab = tmp_path / "schemes.yaml"
    lab.write_text(yaml.safe_dump({"nodes": nodes, "links": links, "groups": groups}))
    assert_same_meaning(released, [lab], tmp_path)


def test_the_labs_that_its_import_writes(released, tmp_path):
    sources = {
        "with-demands": "topohub:sndlib/abilene",
        "with-optics": "random:fukushima,nodes=12",
        "with-settings": OWN_LABS / "every-key.yaml",
    }
    released.run_all(
        ["pnnilab", "import", source, "-o", tmp_path / f"{name}.yaml"]
        for name, source in sources.items()
    )
    assert_same_meaning(released, sorted(tmp_path.glob("*.yaml")), tmp_path)


@pytest.mark.xdist_group("heavy")
@pytest.mark.thorough
def test_its_scenarios_pass(released, runtime_dir):
    for lab in (released.source / "labs/metro.yaml", OWN_LABS / "scenario.yaml"):
        steps = read(lab)["scenario"]
        played = CURRENT.ask("pnnilab", "run", lab)
        expected = {"passed": len(steps) + 1, "failed": 0, "skipped": 0}  # the start is a step too
        assert only(played, *expected) == expected
