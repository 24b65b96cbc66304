import json
from xml.etree import ElementTree

import pytest

from pnni.aggregation import SCHEMES
from tests.support.commands import ROOT, ask, run

YOO = ROOT / "labs/yoo-figure-1.yaml"


def test_one_scheme():
    report = ask("pnnilab", "aggregate", YOO, "--group", "B", "--scheme", "full-mesh")
    assert (report["borders"], report["bandwidth_ratio"]) == (["B.1", "B.3", "B.4"], 1)
    rows = [row for row in report["advertised"] if (row["from"], row["to"]) == ("B.1", "B.4")]
    assert [(round(r["bandwidth_bps"] / 1e6), r["delay_us"]) for r in rows] == [
        (45, 1000),
        (622, 3000),
    ]
    star = ask("pnnilab", "aggregate", YOO, "--group", "B", "--scheme", "star")
    assert all(None in (row["from"], row["to"]) for row in star["advertised"])
    assert 0 < star["bytes"] < report["bytes"]
    text = run("pnnilab", "aggregate", YOO, "--group", "B", "--scheme", "optimal")
    assert "* nucleus" in text.stdout
    assert "worse direction" in text.stderr


def test_all_side_by_side_with_a_picture_in_which_names_stay_text(tmp_path):
    name = "<script>&"
    nodes = {name: {"group": "A"}, "b": {"group": "A"}, "x": {"group": "B"}}
    links = [{"ends": ends} for ends in ([name, "b"], [name, "x"], ["b", "x"])]
    (tmp_path / "lab.yaml").write_text(json.dumps({"nodes": nodes, "links": links}))
    words = "aggregate", tmp_path / "lab.yaml", "--budget", "2N", "--picture", tmp_path / "p.svg"
    assert "source-star" in run("pnnilab", *words, "--group", "B").stdout
    assert [one["scheme"] for one in ask("pnnilab", *words, "--group", "A")["schemes"]] == list(
        SCHEMES
    )
    texts = [element.text for element in ElementTree.parse(tmp_path / "p.svg").iter()]
    assert texts.count(name) == len(SCHEMES)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("aggregate --group D", "choose from A, B, C"),
        ("aggregate --group B --scheme mesh", "choose from budget, full-mesh"),
        ("aggregate --group B --weights thick", "choose from staircase"),
        ("aggregate --group B --set colour=red", "unknown option 'colour'"),
        ("aggregate --group B --scheme lee --budget 9", "not an option of lee"),
        ("aggregate --group B --scheme budget --budget 2", "choose 3 links or more"),
        ("aggregate --group B --picture lab.yaml", "must end in .svg"),
        ("up --budget 2", "group B: a budget of 2"),
    ],
)
def test_bad_choices_are_refused_with_the_valid_ones(words, cause, runtime_dir):
    verb, *rest = words.split()
    done = run("pnnilab", verb, YOO, *rest, status=2)
    assert cause in done.stderr
    assert done.stderr.count("\n") == 1
