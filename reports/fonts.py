"""The fonts of the figures."""

from functools import cache

from matplotlib import font_manager

# For scripts that matplotlib's own font lacks, where the computer has one of these.
_SPARE = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "PingFang SC", "Hiragino Sans", "Microsoft YaHei",
    "Malgun Gothic", "Nirmala UI", "Arial Unicode MS", "Droid Sans Fallback",
)  # fmt: skip


@cache
def every_font() -> tuple[str, ...]:
    """The families to look for a letter in, in order."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ("DejaVu Sans", *(name for name in _SPARE if name in installed))
