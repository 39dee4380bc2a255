"""`validity` warns even with `checks: false`; `diagnostics` run only with checks."""
