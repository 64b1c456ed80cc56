"""The benchmarks and scripts are too slow to run here, but must not fall behind the code that they import."""

from importlib import import_module
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
MODULES = [
    f"{folder}.{path.stem}"
    for folder in ("benchmarks", "scripts")
    for path in sorted((CHECKOUT / folder).glob("*.py"))
]


@pytest.mark.parametrize("name", MODULES)
def test_it_imports_and_says_what_it_is_for(name):
    assert import_module(name).__doc__ or name.endswith("__init__")
