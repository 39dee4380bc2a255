"""Switching a folder from its earlier output to the new one, all or nothing.

Everything that needs disk space is done first, in a hidden work folder: `new/` gets the files
and, last, their manifest; `old/` gets a second name for each earlier file. The files are then
renamed into place, the manifest last. While the new manifest is still in `new/`, the switch has
not happened, and `recover` undoes whatever part of it was done.

Several renames are not one step. So where the system can swap two folders at once, a stand-in
made of hard links to the earlier files takes the folder's place meanwhile, and a process killed
at any instant leaves one whole output under the folder's name. The real folder comes back
afterwards, since a shell or an editor may have it open.
"""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from rdx.reports import system
from rdx.reports.manifest import MANIFEST, Manifest, digest, digest_at, read_manifest

WORK = ".rdx-work"


def switch(folder: Path, files: Mapping[str, bytes], earlier: Manifest, later: Manifest) -> None:
    """Write `files` in the locked `folder`, and remove those that only `earlier` lists."""
    new, old = folder / WORK / "new", folder / WORK / "old"
    leaving = earlier.digests().keys() - later.digests().keys()
    stale = sorted(name for name in leaving if digest_at(folder / name))
    try:
        for name, content in files.items():
            system.write_through(new / name, content)
        for name in (*files, *stale):
            if (folder / name).is_file():
                system.duplicate(folder / name, old / name)
        system.write_through(new / MANIFEST, later.encode())
        with _behind_stand_in(folder, earlier) as real:
            try:
                _rename_into_place(real, files, stale)
            except BaseException:
                _undo_unfinished(real)
                raise
    finally:
        with suppress(OSError):  # Whatever is left now, the next run clears.
            recover(folder)


def recover(folder: Path) -> None:
    """Undo a switch that did not finish, and clear away what any switch left behind."""
    _undo_unfinished(folder)
    with suppress(OSError):  # A stand-in that stays only means that the next switch has none.
        _dissolve(_stand_in_of(folder), folder)


def _rename_into_place(folder: Path, names: Iterable[str], stale: list[str]) -> None:
    new = folder / WORK / "new"
    for name in stale:
        (folder / name).unlink()
    for name in (*names, MANIFEST):
        _move(new / name, folder / name)
    _remove_empty_parents(folder, stale)


def _undo_unfinished(folder: Path) -> None:
    """Safe to repeat, and leaves alone any file that someone has changed since."""
    work = folder / WORK
    if not work.is_dir() or work.is_symlink():
        return
    pending = read_manifest(work / "new")
    if pending is not None:
        wanted, earlier = pending.digests(), (read_manifest(folder) or Manifest()).digests()
        for name in sorted(wanted.keys() | earlier.keys()):
            path, kept = folder / name, work / "old" / name
            switched = name in wanted and digest_at(path) == wanted[name]
            if kept.is_file() and (switched or not os.path.lexists(path)):
                _move(kept, path)
            elif switched and name not in earlier:
                path.unlink()
        _remove_empty_parents(folder, wanted.keys() - earlier.keys())
        (work / "new" / MANIFEST).unlink()
    shutil.rmtree(work)


@contextmanager
def _behind_stand_in(folder: Path, earlier: Manifest) -> Iterator[Path]:
    """Yield where the real folder is while a stand-in, if there can be one, has its name."""
    stand_in = _stand_in_of(folder)
    with ExitStack() as stack:
        hidden = False
        with suppress(OSError):
            if _make_stand_in(folder, stand_in, earlier):
                stack.enter_context(system.locked(stand_in))
                hidden = system.exchange(folder, stand_in)
        if not hidden:
            with suppress(OSError):
                _dissolve(stand_in, folder)
        try:
            yield stand_in if hidden else folder
        finally:
            if hidden and not system.exchange(folder, stand_in):
                raise OSError(errno.EIO, "the folder could not be swapped", str(folder))


def _stand_in_of(folder: Path) -> Path:
    return folder.parent / f".rdx-stand-in-{digest(os.fsencode(folder.name))[:16]}"


def _make_stand_in(folder: Path, stand_in: Path, earlier: Manifest) -> bool:
    """False if the folder has subfolders of others, which may be huge, or being written."""
    ours = {Path(name).parts[0] for name in earlier.digests()} | {WORK}
    if any(path.is_dir() and path.name not in ours for path in folder.iterdir()):
        return False
    skip_work = shutil.ignore_patterns(WORK)
    shutil.copytree(folder, stand_in, symlinks=True, ignore=skip_work, copy_function=os.link)
    return True


def _dissolve(stand_in: Path, folder: Path) -> None:
    """Remove a stand-in. A file of someone else's that is only there goes to the real folder."""
    if not stand_in.is_dir() or stand_in.is_symlink():
        return
    _undo_unfinished(stand_in)
    manifests = [read_manifest(place) or Manifest() for place in (stand_in, folder)]
    ours = {MANIFEST, *(name for manifest in manifests for name in manifest.digests())}
    # Backwards, a folder comes after its contents; the manifest is needed until the end.
    paths = sorted(stand_in.rglob("*"), key=lambda p: (p.name != MANIFEST, p), reverse=True)
    for path in paths:
        name = path.relative_to(stand_in).as_posix()
        twin = folder / name
        if path.is_dir() and not path.is_symlink():
            path.rmdir()
        elif name in ours or _same(path, twin):
            path.unlink()
        elif not os.path.lexists(twin):
            _move(path, twin)
    stand_in.rmdir()


def _same(first: Path, second: Path) -> bool:
    if first.is_symlink():
        return second.is_symlink() and first.readlink() == second.readlink()
    return second.exists() and first.samefile(second)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:  # `figures` may be a link to another disk.
            raise
        shutil.move(source, target)


def _remove_empty_parents(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):
                (folder / parent).rmdir()
