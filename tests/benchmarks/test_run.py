from types import SimpleNamespace

import pytest


@pytest.fixture
def bench(benchmark_module, monkeypatch, tmp_path):
    """The command, with one cheap row, and with its file and the docs out of harm's way."""
    record, study = benchmark_module("harness.record"), benchmark_module("harness.study")
    state = SimpleNamespace(seeds=[], stop_at=None, doc_updates=[])

    def case(seed):
        if seed == state.stop_at:
            raise KeyboardInterrupt
        state.seeds.append(seed)
        return {"value": seed}

    def measure(study):
        for cases in study.growing("toy", case, 3):
            yield {"media": len(cases)}

    monkeypatch.setitem(benchmark_module("sections").ROWS, "toy", study.Row(measure, {"size": 1}))
    monkeypatch.setattr(record, "FIGURES", tmp_path / "figures.json")
    monkeypatch.setattr(benchmark_module("tables.blocks"), "update", state.doc_updates.append)
    state.run = lambda *words: benchmark_module("__main__").main(
        [*words, "-o", str(tmp_path / "kept")]
    )
    state.rows = lambda: record.read(record.FIGURES)
    return state


def test_a_run_that_is_cut_short_keeps_its_figures_and_goes_on(bench):
    bench.stop_at = 3
    assert bench.run("toy") == 130
    assert bench.rows()["toy"]["figures"] == {"media": 2}
    bench.stop_at = None
    assert bench.run("toy") == 0
    assert bench.seeds == [1, 2, 3]
    row = bench.rows()["toy"]
    assert (row["figures"], row["settings"]) == ({"media": 3}, {"size": 1})
    assert all([row["commit"], row["date"], row["machine"]["cpu"], row["machine"]["cores"]])
    assert bench.doc_updates[-1] == bench.rows()


def test_fewer_media_replace_more_only_when_measured_again(bench):
    bench.run("toy")
    bench.run("toy", "--count", "1")
    assert bench.rows()["toy"]["figures"] == {"media": 3}
    bench.run("toy", "--count", "1", "--again")
    assert bench.rows()["toy"]["figures"] == {"media": 1}
    assert bench.seeds == [1, 2, 3, 1]


def test_quick_leaves_the_figures_the_docs_and_the_kept_cases_alone(bench):
    assert bench.run("toy", "--quick") == 0
    assert not bench.rows() and not bench.doc_updates
    bench.run("toy")
    assert bench.seeds == [1, 1, 2, 3]


def test_the_papers_media_are_skipped_when_absent(bench, capsys):
    assert bench.run("published:darcy:grid11", "forward:pairs") == 0
    assert capsys.readouterr().out.count("skipped") == 2
    assert not bench.rows()


def test_names_choose_whole_rows(bench, benchmark_module, capsys):
    sections = benchmark_module("sections")
    assert list(sections.chosen(["accuracy:darcy:full10"], False)) == ["accuracy:darcy:full10"]
    quick, every = ({n.split(":")[0] for n in sections.chosen([], q)} for q in (True, False))
    assert quick == every
    assert bench.run("accuracy:darcy:grid") == 2
    assert "--list" in capsys.readouterr().err
