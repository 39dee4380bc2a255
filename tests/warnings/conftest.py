"""Each file here has a function `raise_<code>` for every warning of its group in the catalogue."""

import pytest

from rdx.designs.shared.catalogue import catalogue


def pytest_generate_tests(metafunc):
    if "code" in metafunc.fixturenames and not list(
        metafunc.definition.iter_markers("parametrize")
    ):
        group = metafunc.module.__name__.rpartition("test_")[2]
        metafunc.parametrize(
            "code", [c for c, entry in catalogue().items() if entry.group == group]
        )


@pytest.fixture
def raised(request):
    """The codes in the result of the module's `raise_<code>`."""

    def codes(code):
        return {warning["code"] for warning in getattr(request.module, f"raise_{code}")().warnings}

    return codes
