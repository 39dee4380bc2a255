"""How the program ends, and what it sends to terminals and pipes."""

import os
import signal
import subprocess
import sys
import warnings

import pytest

from rdx.cli import program
from rdx.reports.errors import OutputWarning

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")

PROGRAM = """
import sys, time, typer
from rdx.cli.app import main
from rdx.cli.console import complain, console, print_exactly
from rdx.cli.program import app

@app.command()
def trial():
    {body}

main(["trial"])
"""


def start(body, env=None, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    ours = {k: v for k, v in os.environ.items() if k not in ("NO_COLOR", "PYTHONIOENCODING")}
    command = [sys.executable, "-c", PROGRAM.format(body=body)]
    return subprocess.Popen(command, env={**ours, "TERM": "xterm", **(env or {})}, **streams)


def failing(error):
    def app(*arguments, **options):
        raise error

    return app


def test_a_bug_of_ours_says_so_and_exits_1(rdx, monkeypatch):
    monkeypatch.setattr(program, "app", failing(ZeroDivisionError("in \x1b[2J")))
    outcome = rdx("fit")
    assert (outcome.code, outcome.out) == (1, "")
    assert "ZeroDivisionError: in \\x1b[2J" in outcome.err and "a bug in rdx" in outcome.err


def test_running_out_of_memory_gets_a_remedy(rdx, monkeypatch):
    monkeypatch.setattr(program, "app", failing(MemoryError()))
    outcome = rdx("fit")
    assert outcome.code == 4 and "--jobs" in outcome.err and "Traceback" not in outcome.err


def test_an_interrupted_import_is_not_called_a_bug(rdx, monkeypatch):
    error = ImportError("initialization failed")
    error.__cause__ = KeyboardInterrupt()
    monkeypatch.setattr(program, "app", failing(error))
    outcome = rdx("fit")
    assert (outcome.code, outcome.err) == (130, "")


def test_warnings_about_the_output_are_plain_and_said_once(rdx, monkeypatch):
    def app(*arguments, **options):
        for _ in range(2):
            warnings.warn("Kept a copy.", OutputWarning, stacklevel=1)
        sys.exit(0)

    monkeypatch.setattr(program, "app", app)
    assert rdx("fit").err == "Warning: Kept a copy.\n"


def test_a_file_name_cannot_drive_the_terminal(rdx):
    outcome = rdx("fit", "\x1b]0;title\x07[red].yaml")
    assert outcome.code == 2 and "\x1b" not in outcome.err and "[red].yaml" in outcome.err


@posix
def test_a_closed_pipe_stops_nothing_and_keeps_the_exit_code():
    reader, writer = os.pipe()
    os.close(reader)
    body = "console().print('a'); typer.echo('b'); print_exactly('c' * 99999); "
    child = start(body + "complain('Warning', 'late', ''); sys.exit(5)", stdout=writer)
    os.close(writer)
    assert (child.communicate()[1], child.returncode) == (b"Warning: late\n", 5)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_output_sent_to_a_full_disk_is_an_error():
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        child = start("print_exactly('{}')", stdout=full)
    err = child.communicate()[1].decode()
    assert child.returncode == 2 and err.count("\n") == 1 and "No space left" in err


@posix
def test_ctrl_c_leaves_no_traceback():
    body = "import signal; signal.signal(2, signal.default_int_handler); print(); time.sleep(60)"
    child = start(body)
    child.stdout.readline()
    child.send_signal(signal.SIGINT)
    assert (child.communicate()[1].strip(), child.returncode) == (b"", 130)


def test_an_ascii_terminal_gets_escapes_but_json_stays_utf8():
    body = r"console().print('gr\u00f6\u00dfe'); print_exactly('\u00f6')"
    child = start(body, {"PYTHONIOENCODING": "ascii", "FORCE_COLOR": "1"})
    assert child.communicate()[0].splitlines() == [rb"gr\xf6\xdfe", "ö".encode()]


@posix
@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_gets_colour_unless_told_not_to(no_color):
    screen, line = os.openpty()
    start("complain('Error', 'x', 'bold red')", {"NO_COLOR": no_color}, stderr=line).communicate()
    shown = os.read(screen, 1000)
    os.close(line)
    os.close(screen)
    assert b"Error" in shown and (b"\x1b" in shown) == (not no_color)


@posix
def test_a_fit_that_runs_out_of_room_leaves_the_earlier_output(rdx, tmp_path):
    import resource

    def output():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    rdx("init", "iv_adrf")
    assert rdx("fit", "spec.yaml", "--no-report", "--no-checks").code == 0
    before, limits = output(), resource.getrlimit(resource.RLIMIT_FSIZE)
    script = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, {limits[1]})); "
    script += "from rdx.cli.app import main; main()"
    arguments = ["fit", "spec.yaml", "--no-report", "--no-checks", "--set", "level=0.9"]
    done = subprocess.run([sys.executable, "-Bc", script, *arguments], capture_output=True)
    assert done.returncode == 2 and b"Free some space" in done.stderr
    assert output() == before
