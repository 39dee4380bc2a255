"""The base of every spec model, and the value types that specs share."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

T = TypeVar("T")


def refuse(key: str, message: str) -> PydanticCustomError:
    """An error to raise in a model's validator, about its key `key` (dotted if nested)."""
    return PydanticCustomError("refused", "{message}", {"key": key, "message": message})


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence with the choice nearest to `word`, or with all of them if none is near."""
    names = list(choices)
    nearest = get_close_matches(word.lower(), names, n=1)
    if nearest:
        return f"Did you mean `{nearest[0]}`?"
    return f"Use one of: {', '.join(names)}." if names else "Remove it."


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple) else [value]


OneOrMore = Annotated[list[T], BeforeValidator(_as_list)]
Column = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Columns = OneOrMore[Column]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Whole = Annotated[int, Field(strict=True)]
Auto = Literal["auto"]
Direction = Literal["maximize", "minimize"]


class Model(BaseModel):
    """A frozen mapping of known keys. An attribute's docstring is its entry in the manual.

    A model's JSON dump must validate to the same model, because `rdx verify` refits from it.
    So an option that cannot apply is refused when it differs from its default, not merely
    when it is present.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )

    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {}
    """Values that the key `preset` supplies, for keys that the spec leaves out."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys_over_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if cls.model_config.get("extra") == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    raise refuse(str(key), f"unknown key. {suggest(str(key), known)}")
        preset = given.get("preset")
        return {**cls.PRESETS.get(preset, {}), **given} if isinstance(preset, str) else given

    def changed(self, *keys: str) -> list[str]:
        """Those of `keys` whose value is neither the default nor the preset's."""
        preset = self.PRESETS.get(getattr(self, "preset", None) or "", {})
        fields = type(self).model_fields
        return [
            key
            for key in keys
            if getattr(self, key) != fields[key].get_default(call_default_factory=True)
            and (key not in preset or getattr(self, key) != preset[key])
        ]
