"""The public names, arguments and flags, as plain data. Run this file to pin a release."""

import contextlib
import inspect
import io
import json
import re

import sklearn_dyntex
from sklearn_dyntex.cli import main


def arguments(function):
    """Each argument as "name", or "name=default". Those after "*" go by keyword only."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    text = [str(p) for p in bare if p.name != "self"]
    only = [str(p) for p in bare if p.kind == p.KEYWORD_ONLY]
    if only:
        text.insert(text.index(only[0]), "*")
    return ", ".join(text)


def names(owner=sklearn_dyntex, prefix=""):
    for name in owner.__all__:
        value, path = getattr(owner, name), prefix + name
        if inspect.ismodule(value):
            yield from names(value, f"{path}.")
            continue
        yield path, arguments(value)
        for member in dir(value) if inspect.isclass(value) else ():
            found = inspect.getattr_static(value, member)
            function = getattr(found, "__func__", getattr(found, "fget", found))
            ours = str(getattr(function, "__module__", "")).startswith("sklearn_dyntex")
            if ours and not member.startswith("_"):
                yield f"{path}.{member}", arguments(function)


def usage(*command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()


def flags():
    for command in re.findall(r"^    (\w+)", usage(), re.MULTILINE):
        found = re.findall(r"\[(-[\w-]+)|, (--[\w-]+) [A-Z]", usage(command))
        yield command, " ".join(sorted({"".join(flag) for flag in found}))


def surface():
    return {"names": dict(names()), "flags": dict(flags())}


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
