"""`rdx schema`."""

import json

from rdx.cli.console import print_exactly


def command() -> None:
    """Print the JSON Schema of specs, for editors."""
    from rdx.api.schema import spec_schema

    print_exactly(json.dumps(spec_schema(), indent=2) + "\n")
