"""The public names and signatures, pinned in public.txt.

A line there may gain arguments, and never lose or reorder one. To record additions, run
``python -m tests.test_public``.
"""

import inspect
from pathlib import Path

import statsmodels_choice as smc

PINNED = Path(__file__).with_name("public.txt")


def signature(item):
    if not callable(item):
        return ""
    found = inspect.signature(item)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def describe(name, item, seen):
    if inspect.ismodule(item):
        for member in item.__all__:
            yield from describe(f"{name}.{member}", getattr(item, member), seen)
        return
    built_by_users = hasattr(item, "from_formula") or item is smc.Generator
    yield name + (signature(item) if built_by_users or not inspect.isclass(item) else "")
    if not inspect.isclass(item):
        return
    for option, default in getattr(item, "_defaults", {}).items():
        yield f"{name} option {option}={default!r}"
    for member in sorted({*dir(item), *getattr(item, "__dataclass_fields__", ())}):
        owner = next((base for base in item.__mro__ if member in vars(base)), item)
        ours = owner.__module__.startswith(smc.__name__)
        if ours and not member.startswith("_") and (owner, member) not in seen:
            seen.add((owner, member))
            yield f"{name}.{member}{signature(getattr(item, member, None))}"


def interface():
    """Each inherited member is listed once, under the first class that has it."""
    names, seen = dict.fromkeys(["ConditionalLogit", "ChoiceResults", *smc.__all__]), set()
    return [line for name in names for line in describe(name, getattr(smc, name), seen)]


def test_the_public_interface_is_as_pinned():
    assert interface() == PINNED.read_text("utf-8").splitlines()


def test_everything_public_is_in_the_reference():
    reference = (PINNED.parents[1] / "docs" / "api.md").read_text("utf-8").replace(".", " ").split()
    assert set(smc.__all__) <= set(reference)


if __name__ == "__main__":
    PINNED.write_text("\n".join(interface()) + "\n", "utf-8")
