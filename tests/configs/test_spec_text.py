"""Specs as YAML 1.2, both ways."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rdx.configs.loading import load_document
from rdx.configs.yaml_values import parse_yaml
from rdx.reports.spec_text import spec_yaml

WORDS = st.text("015eE_.+-\u2212?:#,[ \t\n\xa0\x85\\\"'a<~", max_size=6)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[smoker?, age]", ["smoker?", "age"]),
        ("{a?: b ? c, ?d: [e?]}", {"a?": "b ? c", "?d": ["e?"]}),
        ("[a,\tb\t]", ["a", "b"]),
        ("{? a : 'b?\t'}", {"a": "b?\t"}),
    ],
)
def test_brackets_follow_yaml_1_2(text, value):
    assert parse_yaml(text, "spec").value == value


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(WORDS | st.floats(allow_nan=False) | st.integers(-99, 10**20), max_size=4), WORDS)
@example(["1E5", "1e-3", "\u22125", "1_000", "007", "null", "no", ".inf", 1e-7, 1e22], "<<")
@example([], "a\\b\xa0")
def test_a_reports_spec_reads_back_the_same(tmp_path_factory, values, word):
    # Between double quotes, a path's backslashes are Windows's and start no escape.
    file = word.translate(dict.fromkeys(b'\t\n\x85"'))
    spec = {"data": {"path": file, "missing": {word: values}}, "label": word}
    path = tmp_path_factory.getbasetemp() / "spec.yaml"
    path.write_text(spec_yaml(spec), encoding="utf-8")
    assert load_document(path).values == spec
