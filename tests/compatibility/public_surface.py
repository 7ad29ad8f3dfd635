"""The public names and signatures, and what counts as breaking them."""

import inspect
import pkgutil

import proxcse

from frozen_cases import FROZEN_0_5, Case

_NO_PUBLIC_CONSTRUCTOR = ("proxcse.ProxCSEResults",)
_DOCUMENTED_PATHS = (
    "proxcse.report.diagnostics.Diagnostics",
    "proxcse.report.subgroups.SubgroupEffects",
)
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_REQUIRED = "required"
# Defaults that were changed on purpose, as {path or method: {parameter: its former default}}.
CHANGED_DEFAULTS = {
    "proxcse.ProxCSE": {"missing": "drop"},
    "proxcse.ProxCSE.from_formula": {"missing": "drop"},
    "conf_int": {"method": "wald"},
}


def _shown(default):
    if isinstance(default, tuple):
        return f"({', '.join(map(_shown, default))})"
    # The last digit of a computed default differs between builds of NumPy.
    return f"{default:.12g}" if isinstance(default, float) else repr(default)


def parameters(function):
    """Return the name, kind and default of each parameter."""
    listed = []
    for each in inspect.signature(function).parameters.values():
        default = _REQUIRED if each.default is each.empty else _shown(each.default)
        listed.append([each.name, each.kind.name, default])
    return listed


def _is_ours(kind):
    return kind.__module__.startswith("proxcse")


def _members(path, owner):
    """Describe the public members of a class or an instance, but not other packages'."""
    kind = owner if inspect.isclass(owner) else type(owner)
    names = set(vars(owner))
    for base in filter(_is_ours, kind.__mro__):
        names |= {*vars(base), *getattr(base, "__dataclass_fields__", ())}
    described = {}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(owner, name, None)
        is_method = inspect.isroutine(member) and not hasattr(member, "attrname")
        described[f"{path}.{name}"] = {"parameters": parameters(member)} if is_method else {}
    return described


def _public_bases(kind):
    return [
        base.__name__
        for base in kind.__mro__[1:]
        if base.__name__ in proxcse.__all__
        or not (_is_ours(base) or base.__name__ in ("object", "ABC"))
    ]


def surface():
    """Describe every public name, with the members of the objects that results return."""
    exported = [
        f"{module.__name__}.{name}"
        for module in (proxcse, proxcse.datasets)
        for name in module.__all__
    ]
    described = {}
    for path in (*exported, *_DOCUMENTED_PATHS):
        value = pkgutil.resolve_name(path)
        entry = described[path] = {}
        if inspect.isclass(value):
            entry["bases"] = _public_bases(value)
            entry["abstract"] = sorted(getattr(value, "__abstractmethods__", ()))
            described |= _members(path, value)
            if issubclass(value, Warning) or path in (*_NO_PUBLIC_CONSTRUCTOR, *_DOCUMENTED_PATHS):
                continue
        if callable(value):
            entry["parameters"] = parameters(value)

    results = Case(fit_options={"backend": "linear"}).fit()
    returned = {
        "results.model": results.model,
        "results.summary()": results.summary(),
        "results.confounding_test()": results.confounding_test(),
        "results.diagnostics": results.diagnostics,
        "results.effect_by()": results.effect_by("sex"),
        "results.effect_by().heterogeneity": results.effect_by("sex").heterogeneity,
        "compare()": proxcse.compare([results]),
        "results.sensitivity()": results.sensitivity("proxy"),
        "results.ratio()": results.ratio(),
        "joint()": proxcse.joint({"one": results, "other": results.comparator}),
    }
    over = proxcse.load_results(FROZEN_0_5 / "over-time.pcse")
    returned |= {
        "from_visits().fit()": over,
        "from_visits().fit().average()": over.average(),
        "results.bounds()": over[20].bounds(),
        "results.power()": results.power(n=500, effect=1),
    }
    for path, value in returned.items():
        described[path] = {"bases": _public_bases(type(value))}
        described |= _members(path, value)
    return described


def changed_defaults(path):
    return CHANGED_DEFAULTS.get(path) or CHANGED_DEFAULTS.get(path.split(".")[-1], {})


def signature_breaks(old, new, changed=()):
    """List the ways in which a call that suited ``old`` could fail or differ under ``new``.

    The parameters that are ``changed`` may have another default.
    """
    found = []
    by_name = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        if name not in by_name:
            found.append(f"{name} is gone")
        elif by_name[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"{name} is passed differently")
        elif default not in (_REQUIRED, by_name[name][1]) and name not in changed:
            found.append(f"{name} has another default")
    old_order = [name for name, kind, _ in old if kind in _POSITIONAL]
    new_order = [name for name, kind, _ in new if kind in _POSITIONAL]
    if new_order[: len(old_order)] != old_order:
        found.append("the positions differ")
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default == _REQUIRED and not kind.startswith("VAR_"):
            found.append(f"{name} is new and required")
    return found


def breaks(old, new):
    """List what the surface ``new`` takes away from ``old``. Additions are allowed."""
    found = []
    for path, was in old.items():
        now = new.get(path)
        if now is None:
            found.append(f"{path} is gone")
            continue
        if "parameters" in was and "parameters" in now:
            faults = signature_breaks(was["parameters"], now["parameters"], changed_defaults(path))
            found += [f"{path}: {fault}" for fault in faults]
        elif "parameters" in was or "parameters" in now:
            found.append(f"{path} changed between a method and an attribute")
        if not set(was.get("bases", ())) <= set(now.get("bases", ())):
            found.append(f"{path} lost a base class")
        if not set(now.get("abstract", ())) <= set(was.get("abstract", ())):
            found.append(f"{path} has a new abstract method")
    return found
