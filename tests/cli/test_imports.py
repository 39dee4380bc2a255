import subprocess
import sys

from rdx.api.registry import DESIGNS


def modules_after(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(run.stderr.split())


def test_help_imports_no_heavy_library():
    loaded = modules_after("from rdx.cli.app import main; main(['--help'])")
    assert "typer" in loaded
    assert not loaded & {"pandas", "scipy", "sklearn", "matplotlib", "numpy", "pyarrow", "pydantic"}


def test_default_fits_do_not_import_scikit_learn():
    loaded = modules_after(
        "from rdx.api import fit; from rdx.api.registry import design_named as named; "
        f"[fit(dict(design=d, data=dict(named(d).starter))) for d in {DESIGNS}]"
    )
    assert {f"rdx.designs.{design}.fit" for design in DESIGNS} <= loaded
    assert not loaded & {"sklearn", "matplotlib"}


def test_version_and_shell_completion(rdx, monkeypatch):
    assert rdx("--version").out.startswith("rdx 0.")
    monkeypatch.setenv("_RDX_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "rdx init dyn")
    monkeypatch.setenv("COMP_CWORD", "2")
    assert rdx().out.split() == ["dynamic_threshold"]
