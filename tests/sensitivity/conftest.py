import pytest

ENDS = ["bound_low", "bound_high", "conf_low", "conf_high"]


@pytest.fixture(scope="session")
def bounds():
    """From a result and the values that pick a row of `bounds`, its four ends."""

    def ends(result, assumption, **values):
        wanted = {"assumption": assumption, "benchmark": None, **values}
        rows = result.findings.tables["bounds"]
        row = next(row for row in rows if all(row[key] == own for key, own in wanted.items()))
        return [row[end] for end in ENDS]

    return ends


@pytest.fixture(scope="session")
def breakdown():
    """From a result, the first row of `breakdown` for an assumption."""
    return lambda result, assumption: next(
        row for row in result.findings.tables["breakdown"] if row["assumption"] == assumption
    )
