"""Specs as people save them."""

import pytest

from rdx.configs.data import Data
from rdx.configs.errors import SpecError
from rdx.configs.loading import load_document, with_settings
from rdx.configs.model import Column, Columns, Direction, Model, Number, Whole


class Example(Model):
    data: Data = "x.csv"
    outcome: Column = "y"
    covariates: Columns = []
    cutoff: Number = 0
    draws: Whole = 0
    checks: bool = True
    direction: Direction = "maximize"


@pytest.fixture
def load(tmp_path):
    def run(content, *settings):
        path = tmp_path / "spec.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return with_settings(load_document(path), settings)

    return run


TEXT = "data:\n  path: a.csv\noutcome: größe\ncutoff: 0.001\n"


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.encode() + "# Москва\n".encode("cp1251"),
        TEXT.replace(": ", ":\xa0").replace("  ", "\xa0\xa0"),
        TEXT.replace(": ", ":\t").replace("\n", "\t\n\t# note\n"),
        f"---\n{TEXT}---\n",
        f"```yaml\n{TEXT}```\n",
        TEXT.replace("0.001", "1e-3"),
        TEXT.replace("0.001", '"0.001"'),
        "<<: {cutoff: 5, outcome: größe}\ncutoff: .001\ndata: a.csv",
    ],
)
def test_a_spec_saved_another_way_means_the_same(load, content):
    assert load(content).parse(Example) == Example(data="a.csv", outcome="größe", cutoff=0.001)


@pytest.mark.parametrize(
    "name",
    ["no", "on", "true", "NULL", "2019", "007", "1.50", "1e3", "1_000", "12:30", "2019-01-31"],
)
def test_a_column_keeps_the_name_that_was_written(load, name):
    spec = load(f"outcome: {name}\ncovariates: [a, {name}]").parse(Example)
    assert (spec.outcome, spec.covariates) == (name, ["a", name])
    spec = load("outcome: 2.0", f"outcome={name}")
    assert spec.parse(Example).outcome == name


def test_values_take_the_type_that_their_key_wants(load):
    spec = load("checks: no\ndraws: 1e3\ncutoff: \u2212010\ndirection: Minimize").parse(Example)
    assert (spec.checks, spec.draws, spec.cutoff, spec.direction) == (False, 1000, -10, "minimize")


@pytest.mark.parametrize(
    ("written", "path"),
    [
        (r"data\new.csv", r"data\new.csv"),
        (r'"data\new.csv"', r"data\new.csv"),
        (r"""{path: "C:\Users\o'neil\x.csv"}""", r"C:\Users\o'neil\x.csv"),
        (r'"data\\new.csv"', r"data\new.csv"),
        (r'"caf\u00e9.csv"', "café.csv"),
    ],
)
def test_windows_paths(load, written, path):
    assert load(f"data: {written}").parse(Example).data.path == path


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("delimiter=;", ";"),
        ("delimiter=|", "|"),
        ("delimiter=tab", "\t"),
        ("decimal=,", ","),
        ("date_format=%d/%m/%Y", "%d/%m/%Y"),
        ("missing=[.a, -99, NULL]", [".a", -99, "NULL"]),
    ],
)
def test_reading_options_from_the_command_line(load, setting, value):
    data = load("data: a.csv", f"data.{setting}").parse(Example).data
    assert getattr(data, setting.partition("=")[0]) == value


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(30))
REFUSED = {
    "line 2: there is a tab": "data:\n\tpath: a.csv",
    "line 3: the key `cutoff` repeats the one on line 1": "cutoff: 1\ndraws: 2\ncutoff: 3",
    "line 2: `cutof`: unknown key. Did you mean `cutoff`": "draws: 1\ncutof: 1",
    "line 1: `outcome`: an empty value": "outcome:",
    "line 1: `draws`: 1.5 is not allowed": "draws: 1.5",
    "line 1: `cutoff`: True is not allowed": "cutoff: true",
    "line 1: `cutoff`: '1,5' is not allowed": "cutoff: 1,5",
    "line 1: `data.encoding`: 'zip'": "data: {encoding: zip}",
    "line 1: `data.delimiter`: ';;'": "data: {delimiter: ;;}",
    "line 1: `data.date_format`: 'DD/MM/YYYY'": "data: {date_format: DD/MM/YYYY}",
    "line 1: `data.types.a`: 'text'": "data: {types: {a: text}}",
    "line 1: this line is not in UTF-8": "outcome: größe".encode("cp1252"),
    "line 1: tags are not allowed": "cutoff: !!python/name:math.pi",
    "line 3: a second document": "cutoff: 1\n---\ncutoff: 2",
    "line 1: no &a is complete here": "covariates: &a [*a]",
    "line 1: this is not valid YAML.*in 'quotes'": "outcome: %share",
    "line 1: there is a control character": b"PAR1\x15\x04",
    "is not a spec": "a,b\n1,2",
    "is empty": "# nothing",
    "deeper than 32 levels": "a: " + "[" * 5000,
    "aliases expanded it may have 20,000": LAUGHS,
    "4,194,304 characters": f"a: &a {'x' * 5000}\nb: [{'*a, ' * 1000}]",
    "the limit is 1 MB": "#" * 2**20 + "\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_give_the_line_and_the_cause(load, cause):
    with pytest.raises(SpecError, match=cause):
        load(REFUSED[cause]).parse(Example)
