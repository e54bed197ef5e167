"""Which sections of a parameter file are meant for a node."""

import difflib
import re
from collections.abc import Collection, Mapping

from ..core.errors import AopitError
from .model import declarations, is_foreign

# One launch gives these the tracker's parameters too, so their sections are part of its own.
_HELPERS = (
    "simulator",
    "localizer",
    "triangulator",
    "capture",
    "player",
    "recorder",
    "monitor",
    "viewer",
)


def matches(pattern: str, node: str) -> bool:
    """By rcl's rule: `/*` stands for one part of a node's name, and `/**` for any number."""
    reached, parts = {0}, node.strip("/").lower().split("/")
    for token in filter(None, pattern.split("/")):
        if token == "**":
            reached = set(range(min(reached, default=len(parts) + 1), len(parts) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(parts) and token in ("*", parts[at])}
    return len(parts) in reached


def belongs_elsewhere(name: str) -> bool:
    """Whether a parameter under a wildcard is another package's, and not one of ours misspelt."""
    known, group = declarations(), name.lower().split(".")[0]
    ours = {part for other in known for part in other.split(".")[:1]}
    leaves = {other.rpartition(".")[2] for other in known if other.startswith(("array.", "doa."))}
    misspelt = difflib.get_close_matches(group, ours, 1, 0.8) or name.lower() in leaves - {
        "frame_id"
    }
    return not (is_foreign(name) or misspelt)


def owners_for(sections: Mapping[str, Collection[str]], origin: str, node: str) -> list[str]:
    """Of `sections`, with their parameters' names, those for `node`, in the order that they apply.

    With no node named, a file that describes one tracker means that one, wherever it runs.
    """
    known = declarations()
    ours = [
        owner
        for owner, names in sections.items()
        if len(sections) == 1 or any(name in known or name.startswith("beacons.") for name in names)
    ]

    def meant(name: str) -> list[str]:
        beside = [f"{name.rpartition('/')[0]}/{helper}" for helper in _HELPERS]
        own = [owner for owner in sections if matches(owner, name)]
        helpers = [o for o in sections if o not in own and any(matches(o, b) for b in beside)]
        # A helper's own value outranks a wildcard's, and the tracker's own outranks both.
        cut = next((at for at, owner in enumerate(own) if not owner.endswith("*")), len(own))
        return [*own[:cut], *helpers, *own[cut:]]

    chosen = meant(node or "/tracker")
    others = [owner for owner in ours if owner not in chosen]
    if any(owner != "**" for owner in chosen if owner in ours) or not others:
        return chosen
    if node:
        # A section without a namespace follows the launch into any.
        others = [
            owner
            for owner in others
            if "/" not in owner or (len(sections) == 1 and "*" not in owner)
        ]
    names = [
        re.sub(rf"(\*\*|{'|'.join(_HELPERS)})$", "tracker", owner).replace("*", "any")
        for owner in others
    ]
    candidates = list(dict.fromkeys(names))
    if len(candidates) == 1:
        return meant(candidates[0])
    if candidates or not set(chosen) & set(ours):
        listed = ", ".join(f"/{owner}" for owner in ours)
        raise AopitError(
            f"{origin} has sections for {listed}, and none for {node}."
            if node and not candidates
            else f"{origin} has sections for {listed}, and it is unclear which is meant. Choose "
            f"with --node, as in --node /{candidates[0]}."
        )
    return chosen
