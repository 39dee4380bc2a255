"""A case for each warning about other cutoffs."""

from rdx.api import fit, simulate


def test_each_warning_is_raised(code, raised):
    assert code in raised(code)


def steered(process="varying", cutoffs="auto", change=lambda data: data):
    drawn = simulate("steering", 4000, process=process)
    return fit({**drawn.spec, "cutoffs": cutoffs, "checks": False}, change(drawn.data))


def raise_cutoff_slope():
    """Treatment also reaches the next outcome directly, which no state shows."""
    return steered(
        change=lambda d: d.assign(y=d.y + 2 * d.groupby("unit").treated.shift().fillna(0))
    )


def raise_cutoff_replay():
    return steered("types")


def raise_cutoff_range():
    return steered(cutoffs=[0.5, 2])


def raise_cutoff_bends():
    return steered("sharp")


def raise_cutoff_unassessed():
    drawn = simulate("steering", 1500, leaving=0.8)
    return fit({**drawn.spec, "cutoffs": [-0.3], "checks": False}, drawn.data)
