"""The fonts of the figures."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import matplotlib as mpl
from matplotlib import font_manager

# For scripts that matplotlib's own font lacks, where the computer has one of these.
_SPARE = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "PingFang SC", "Hiragino Sans", "Microsoft YaHei",
    "Malgun Gothic", "Nirmala UI", "Arial Unicode MS", "Droid Sans Fallback",
)  # fmt: skip
_COMMON = "DejaVu Sans Common"
_COMMON_LETTERS = (*range(0x20, 0x7F), 0xB1, 0xB7, 0xD7, 0x2013, 0x2019, 0x2026, 0x2212)


@cache
def every_font() -> tuple[str, ...]:
    """The families to look for a letter in, in order."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ("DejaVu Sans", *(name for name in _SPARE if name in installed))


@cache
def quick_fonts() -> tuple[str, ...]:
    """`every_font`, after a temporary cut of the first that has only the commonest letters.

    Each PDF cuts the letters that it needs from its fonts. From the whole of DejaVu Sans, that
    takes about as long as all the rest of a figure.
    """
    from fontTools import subset

    options = subset.Options(notdef_outline=True, layout_features=[], legacy_kern=True)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    cutter = subset.Subsetter(options)
    cutter.populate(unicodes=_COMMON_LETTERS)
    try:
        folder = tempfile.mkdtemp(prefix="rdx-font-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        path = str(Path(folder, "common.ttf"))
        whole = Path(mpl.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
        with subset.load_font(whole, options) as font:
            cutter.subset(font)
            font.save(path)
    except OSError:
        return every_font()
    font_manager.fontManager.ttflist.append(font_manager.FontEntry(path, name=_COMMON))
    return (_COMMON, *every_font())
