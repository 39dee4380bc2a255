"""The checks. All warn even with `checks: false`, but for `diagnostics` and the costly ones."""
