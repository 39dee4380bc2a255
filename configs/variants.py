"""A spec with several outcomes or with variants, as the single specs that it stands for."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from rdx.configs.document import Document
from rdx.configs.errors import SpecError

MAIN = "main"
"""The name of the spec as it is written."""
MAX_MODELS = 200
_SHARED = ("design", "variants", "labels", "figure", "output", "columns.balance")
_OWN_DATA_KEYS = ("filter", "derive", "order")


def has_several(document: Document) -> bool:
    """Whether the spec has variants, or its outcome is a list of more than one."""
    return bool(document.values.get("variants")) or len(_listed(document) or ()) > 1


def variants_of(document: Document) -> dict[str, Document]:
    """Each variant's spec by name, the one as written first. Each may list several outcomes."""
    written, main = document.values.get("variants") or {}, document.without("variants")
    if not isinstance(written, Mapping):
        example = "narrow: {method.bandwidth: 9}"
        raise document.error(("variants",), f"give each variant a name, as in `{example}`.")
    variants = {MAIN: main}
    for name, keys in written.items():
        place = ("variants", name)
        if str(name) in variants or not str(name).strip():
            raise document.error(place, f"`{MAIN}` is the spec as written. Choose another name.")
        if not isinstance(keys, Mapping) or not keys:
            raise document.error(place, "give the keys to override, as {method.bandwidth: 9}.")
        own = replace(main, path=None, lines={})
        for key, value in keys.items():
            if fault := _fault(str(key)):
                raise document.error((*place, key), fault)
            try:
                own = own.setting(str(key), value)
            except SpecError as error:
                raise document.error(place, str(error)) from None
            spelt = {
                (*str(key).split("."), *path[3:]): word
                for path, word in document.written.items()
                if path[:3] == (*place, key)
            }
            own = replace(own, written={**own.written, **spelt})
        variants[str(name)] = own
    count = sum(len(_listed(own) or [None]) for own in variants.values())
    if count > MAX_MODELS:
        raise document.error(
            ("variants",) if written else ("columns", "outcome"),
            f"the outcomes and variants make {count:,} models, and the limit is {MAX_MODELS}. "
            "Split them among several specs.",
        )
    return variants


def outcomes_of(document: Document) -> list[Document]:
    """The spec once for each of its outcomes."""
    names, place = _listed(document), ("columns", "outcome")
    if names is None:
        return [document]
    if not names:
        raise document.error(place, "this list is empty. Name at least one column.")
    names = [document.written.get((*place, i), name) for i, name in enumerate(names)]
    for position, name in enumerate(names):
        if name in names[:position]:
            raise document.error(place, f"{name!r} is listed twice. List it once.")
    columns = document.values["columns"]
    return [
        replace(document, values={**document.values, "columns": {**columns, "outcome": name}})
        for name in names
    ]


def overrides(main: Mapping[str, Any], variant: Mapping[str, Any]) -> dict[str, Any]:
    """The dotted keys that turn one spec's record into another's.

    A record has every default filled in, where a preset would no longer apply. So a stored
    variant lists all that its keys changed.
    """
    return dict(_changes(main, variant, ""))


def _changes(
    main: Mapping[str, Any], variant: Mapping[str, Any], under: str
) -> Iterator[tuple[str, Any]]:
    for key, value in variant.items():
        before = main.get(key)
        if value == before:
            continue
        if not under and isinstance(value, Mapping) and key in ("data", "columns", "method"):
            yield from _changes(main[key], value, f"{key}.")
        else:
            yield under + key, value


def _listed(document: Document) -> list[Any] | None:
    columns = document.values.get("columns")
    names = columns.get("outcome") if isinstance(columns, Mapping) else None
    names = names.tolist() if names is not None and hasattr(names, "tolist") else names
    return list(names) if isinstance(names, list | tuple) else None


def _fault(key: str) -> str | None:
    """Why a variant cannot set this key."""
    first, *rest = key.split(".")
    if any(f"{key}.".startswith(f"{shared}.") for shared in _SHARED):
        return "all the variants share this key. Set it outside `variants`, or in another spec."
    if first == "data" and not (rest and rest[0] in _OWN_DATA_KEYS):
        return (
            "the data are read once for all the variants, so a variant may set only "
            "`data.filter`, `data.derive` and `data.order`. Write another spec for other data."
        )
    if key == "columns":
        return "this would replace every role. Name one, as in `columns.covariates`."
    return None
