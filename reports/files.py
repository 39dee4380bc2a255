"""Writing files so that a failure leaves the earlier ones whole, and nobody else's are touched."""

import errno
import itertools
import os
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from rdx.reports import system
from rdx.reports.errors import OutputError, OutputWarning
from rdx.reports.manifest import MANIFEST, Manifest, digest, digest_at, read_manifest, stays_inside
from rdx.reports.switching import WORK, recover, switch

_ELSEWHERE = "choose another place with `--out`"


def write_file(path: Path, content: bytes, *, replace: bool = False) -> None:
    """Write `content` beside `path`, then rename it. An existing file needs `replace`."""
    draft = path.parent / f".rdx-{uuid.uuid4().hex}.part"
    with _explained(path), system.uninterrupted():
        if path.is_dir():
            raise OutputError(f"{path} is a folder. Give the name of a file.")
        if os.path.lexists(path) and not replace:
            raise OutputError(f"{path} exists already. Remove it, or choose another name.")
        try:
            system.write_through(draft, content)
            draft.replace(path)
        finally:
            with suppress(OSError):
                draft.unlink()


def write_own(
    path: Path, content: bytes, *, kind: str, is_earlier: Callable[[bytes], bool]
) -> None:
    """Write a file in place of nothing, or of one of this `kind` that is as rdx left it.

    `is_earlier` knows the files of releases that kept no record of them.
    """
    with _explained(path):
        manifest = read_manifest(path.parent) or Manifest()
        if os.path.lexists(path) and not path.is_dir():
            found, recorded = digest_at(path), manifest.files.get(kind, {}).get(path.name)
            unknown = found is not None and path.name not in manifest.digests()
            if found != digest(content) and not (
                is_earlier(path.read_bytes())
                if unknown
                else found is not None and found == recorded
            ):
                what = (
                    "has been edited since rdx wrote it" if recorded else f"is no {kind} of rdx's"
                )
                raise OutputError(
                    f"{path} exists, and {what}. Choose another name, or add --force to replace it."
                )
    write_recorded(path, content, kind=kind)


def write_recorded(path: Path, content: bytes, *, kind: str) -> None:
    """Write a file in place of any other, and enter it in its folder's manifest."""
    write_file(path, content, replace=True)
    with _explained(path), system.locked(path.parent.resolve()):
        manifest = read_manifest(path.parent)
        if manifest is None and os.path.lexists(path.parent / MANIFEST):
            return  # Whatever that is, it is not ours to replace.
        manifest = manifest or Manifest()
        if path.name in manifest.digests() and path.name not in manifest.files.get(kind, {}):
            return  # The output that owns it will keep a copy, as of any file that was edited.
        files = {
            **manifest.files,
            kind: {**manifest.files.get(kind, {}), path.name: digest(content)},
        }
        write_file(
            path.parent / MANIFEST, Manifest(files, manifest.spec_folder).encode(), replace=True
        )


def check_folder(folder: Path, names: Iterable[str] = (), *, kind: str = "output") -> None:
    """Raise now, before a long computation, what publishing `names` would. Creates nothing."""
    with _explained(folder):
        _refuse_non_folder(folder)
        # Not with `tempfile`, which on Windows tries other names for hours when it is denied.
        probe = _nearest_existing(folder) / f".rdx-{uuid.uuid4().hex}.part"
        with system.uninterrupted():
            probe.touch(exist_ok=False)
            probe.unlink()
        if (folder / WORK).is_dir():
            with system.locked(folder.resolve()):
                recover(folder.resolve())
        _refuse_others(folder, names, read_manifest(folder) or Manifest(), kind)


def publish(
    folder: Path,
    files: Mapping[str, bytes],
    *,
    kind: str = "output",
    spec_folder: Path | None = None,
) -> None:
    """Make `files`, by relative path, the output of this `kind` in `folder`, all or nothing.

    Files of an earlier output of the same kind are replaced, or removed if there are no longer
    any such; one that was edited since is first copied to a new name. Everything else in the
    folder is left alone, and if it is in the way, nothing is written.
    """
    for name in files:
        if not stays_inside(name):
            raise ValueError(f"{name!r} is not a path inside the output folder")
    with _explained(folder):
        _refuse_non_folder(folder)
        folder.mkdir(parents=True, exist_ok=True)
        real = folder.resolve()
        with system.locked(real), system.uninterrupted():
            recover(real)
            earlier = read_manifest(real) or Manifest()
            _refuse_others(folder, files, earlier, kind)
            digests = {name: digest(content) for name, content in files.items()}
            kept = _keep_edited(folder, earlier.files.get(kind, {}), digests)
            way = system.way(real, spec_folder.resolve()) if spec_folder else earlier.spec_folder
            switch(real, files, earlier, Manifest({**earlier.files, kind: digests}, way))
    for path, copy in kept.items():
        message = f"{path} had been edited since rdx wrote it. That version is now {copy.name}."
        warnings.warn(message, OutputWarning, stacklevel=2)


def adopt(folder: Path, files: Mapping[str, bytes], *, kind: str) -> None:
    """Give a folder that has lost its manifest a new one, of those `files` that are there."""
    with _explained(folder):
        digests = {name: digest(content) for name, content in files.items()}
        found = {name: d for name, d in digests.items() if digest_at(folder / name) == d}
        others = (read_manifest(folder) or Manifest()).files
    write_file(folder / MANIFEST, Manifest({**others, kind: found}).encode(), replace=True)


def _nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))


def _refuse_non_folder(folder: Path) -> None:
    place = _nearest_existing(folder)
    if not place.is_dir():
        raise OutputError(
            f"{place} is not a folder, so nothing can go in it. Rename it, or {_ELSEWHERE}."
        )


def _refuse_others(folder: Path, names: Iterable[str], manifest: Manifest, kind: str) -> None:
    in_the_way = []
    for name in names:
        path = folder / name
        _refuse_non_folder(path.parent)
        if not os.path.lexists(path):
            continue
        owner = next((k for k, files in manifest.files.items() if name in files), None)
        if owner is None or path.is_symlink() or not path.is_file():
            in_the_way.append(name)
        elif owner != kind:
            raise OutputError(
                f"{folder} holds the output of a {owner}, whose {name} this would replace. "
                f"Remove that output, or {_ELSEWHERE}."
            )
    if in_the_way:
        raise OutputError(
            f"{folder} holds {', '.join(in_the_way)}, which rdx has no record of writing and "
            f"will not overwrite. Move {'it' if len(in_the_way) == 1 else 'them'}, or {_ELSEWHERE}."
        )


def _keep_edited(
    folder: Path, earlier: Mapping[str, str], later: Mapping[str, str]
) -> dict[Path, Path]:
    """Copy each file that is neither as rdx left it nor as it will be; return the copies."""
    copies = {}
    for name, written in earlier.items():
        path = folder / name
        found = digest_at(path)
        if found in (None, written, later.get(name)):
            continue
        for count in itertools.count(1):
            copy = path.with_stem(f"{path.stem}.edited{f'-{count}' if count > 1 else ''}")
            if not os.path.lexists(copy):
                write_file(copy, path.read_bytes())
            if digest_at(copy) == found:
                copies[path] = copy
                break
    return copies


@contextmanager
def _explained(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space"
        else:
            remedy = "Check that you may write there and that no program has its files open"
        raise OutputError(
            f"Cannot write {place}: {error.strerror or error}. What was there is unchanged. "
            f"{remedy}, or {_ELSEWHERE}."
        ) from None
