"""The public names and their arguments. Run at a release, this prints what tests/released_api.json keeps."""

import inspect
import json
from importlib import import_module

PACKAGES = ["tmexplore", *(f"tmexplore.{name}" for name in ("compare", "fields", "datasets", "app"))]


def arguments(thing):
    """[name, kind, whether it has a default] for each, or None for what is not called."""
    if not callable(thing):
        return None
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return None
    return [[it.name, it.kind.name, it.default is not it.empty] for it in parameters]


def public_api():
    api = {}
    for package in PACKAGES:
        module = import_module(package)
        for name in module.__all__:
            thing = getattr(module, name)
            api[f"{package}:{name}"] = arguments(thing)
            for base in thing.__mro__ if inspect.isclass(thing) else []:
                for member in vars(base) if base.__module__.startswith("tmexplore") else []:
                    if not member.startswith("_"):
                        api[f"{package}:{name}.{member}"] = arguments(getattr(thing, member))
    return api


if __name__ == "__main__":
    print(
        "{\n"
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(public_api().items()))
        + "\n}"
    )
