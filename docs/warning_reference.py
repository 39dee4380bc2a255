"""Print docs/warnings.md from the catalogue of warnings."""

from rdx.designs.shared.catalogue import catalogue

TITLES = {
    "general": "Any design",
    "models": "Several models, and balance",
    "data": "Files and columns",
    "cutoff": "At a cutoff",
    "cutoff_curve": "Moving a cutoff",
    "continuous_rd": "A dose at a cutoff",
    "iv_adrf": "With an instrument",
    "softmax_dtr": "Regimes",
}

print("# Warnings\n\n<!-- Written by `make docs` from designs/shared/catalogue/. -->\n")
print("Each warning has a stable `code`, and a message with your own numbers and column names.")
print("`rdx fit --strict` exits with code 5 on any of them.")
for group in sorted({entry.group for entry in catalogue().values()}, key=list(TITLES).index):
    print(f"\n## {TITLES[group]}\n\n| Code | What it means | What to do |\n|---|---|---|")
    for code, entry in sorted(catalogue().items()):
        if entry.group == group:
            print(f"| `{code}` | {entry.means} | {entry.remedy} |")
