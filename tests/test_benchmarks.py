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
def test_it_imports(name):
    try:
        import_module(name)
    except ModuleNotFoundError as error:
        if error.name != "resource":
            raise
        pytest.skip("it measures memory in a way that Windows lacks")
