import re

import pytest


@pytest.fixture
def stored(benchmark_module):
    record = benchmark_module("harness.record")
    return record.read(record.FIGURES)


def entry(commit, figures):
    machine = {"cpu": "Z80", "cores": 4}
    return {"commit": commit, "date": "2001-02-03", "machine": machine, "figures": figures}


def test_the_docs_match_the_file_of_figures(benchmark_module, stored):
    for path, text in benchmark_module("tables.blocks").pages(stored).items():
        assert path.read_text("utf-8") == text, "Run `python -m benchmarks --tables`."


def test_every_table_stands_once_between_whole_markers(benchmark_module):
    blocks = benchmark_module("tables.blocks")
    text = "".join(blocks.pages({}).values())
    assert sorted(re.findall(r"<!-- figures: (\S+)", text)) == sorted(blocks.TABLES)
    assert text.count("-->\n\nNot measured.\n\n<!-- end") == len(blocks.TABLES)


def test_every_stored_row_can_be_measured(benchmark_module, stored):
    assert set(stored) <= set(benchmark_module("sections").ROWS)


def test_rows_of_different_commits_are_told_apart(benchmark_module):
    rows = {
        "shapes:darcy:ring": entry("aaaaaaa", {"accuracy": 0.5}),
        "shapes:darcy:stripes": entry("bbbbbbb", {"accuracy": 0.25}),
    }
    text = benchmark_module("tables.blocks").block("shapes", rows)
    assert "| A ring | 0.500 | |" in text
    assert re.search(r"aaaaaaa on 2001-02-03, with 4 cores of Z80: .* shapes:darcy:ring`", text)
    assert re.search(r"bbbbbbb .* shapes:darcy:stripes`", text)


def test_the_readme_has_one_line_of_provenance(benchmark_module, stored):
    assert benchmark_module("tables.blocks").block("headlines", stored).count("Measured") == 1
