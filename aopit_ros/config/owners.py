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
    "mapper",
    "triangulator",
    "capture",
    "player",
    "recorder",
    "monitor",
    "viewer",
)
_OUR_NAMES = rf"(\*+|tracker|{'|'.join(_HELPERS)})"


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
    known, (group, dot, _) = declarations(), name.lower().partition(".")
    groups = {other.partition(".")[0] for other in known}
    leaves = {other.rpartition(".")[2] for other in known if other.startswith(("array.", "doa."))}
    misspelt = (
        group in groups
        or (dot and difflib.get_close_matches(group, groups, 1, 0.8))
        or difflib.get_close_matches(name.lower(), known, 1, 0.9)
        or name.lower() in leaves - {"frame_id"}
    )
    return not (is_foreign(name) or misspelt)


def owners_for(sections: Mapping[str, Collection[str]], origin: str, node: str) -> list[str]:
    """Of `sections`, with their parameters' names, those for `node`, in the order that they apply.

    With no node named, a file that describes one tracker means that one, wherever it runs.
    """
    chosen, ours = _meant(sections, node or "/tracker"), _ours(sections)
    others = [owner for owner in ours if owner not in chosen]
    laid_out = [o for o in ours if any(name.startswith("array.") for name in sections[o])]
    if laid_out and node and not set(laid_out) & set(chosen):
        # The file's only array is meant, unless the launch has a namespace that rules it out.
        only = laid_out[0]
        if len(laid_out) == 1 and "*" not in only and ("/" not in only or node == "/tracker"):
            return [*chosen, only]
    elif laid_out:
        # Beside a layout, a node of another name is another package's, or another array's.
        wanted = [] if set(laid_out) & set(chosen) else laid_out
        others = [o for o in others if o in wanted or re.search(rf"(^|/){_OUR_NAMES}$", o)]
    if any(owner != "**" for owner in chosen if owner in ours) or not others:
        return chosen
    if node:
        # A section without a namespace follows the launch into any.
        others = [
            owner
            for owner in others
            if "/" not in owner or (len(sections) == 1 and "*" not in owner)
        ]
    names = [re.sub(rf"(^|(?<=/)){_OUR_NAMES}$", "tracker", o).replace("*", "any") for o in others]
    candidates = list(dict.fromkeys(names))
    if len(candidates) == 1:
        return _meant(sections, candidates[0])
    if candidates or not set(chosen) & set(laid_out or ours):
        listed = ", ".join(f"/{owner}" for owner in ours)
        raise AopitError(
            f"{origin} has sections for {listed}, and none for {node}."
            if node and not candidates
            else f"{origin} has sections for {listed}, and it is unclear which is meant. Choose "
            f"with --node, as in --node /{candidates[0]}."
        )
    return chosen


def _ours(sections: Mapping[str, Collection[str]]) -> list[str]:
    known = declarations()
    return [
        owner
        for owner, names in sections.items()
        if len(sections) == 1 or any(name in known or name.startswith("beacons.") for name in names)
    ]


def _meant(sections: Mapping[str, Collection[str]], node: str) -> list[str]:
    """A helper's own value outranks a wildcard's, and the tracker's own outranks both."""
    beside = [f"{node.rpartition('/')[0]}/{helper}" for helper in _HELPERS]
    own = [owner for owner in sections if matches(owner, node)]
    helpers = [
        owner
        for owner, names in sections.items()
        if owner not in own
        and any(matches(owner, helper) for helper in beside)
        # Other packages have viewers and recorders too.
        and not all(belongs_elsewhere(name) or is_foreign(name) for name in names)
    ]
    wildcards = [owner for owner in own if owner.endswith("*")]
    return [*wildcards, *helpers, *(owner for owner in own if owner not in wildcards)]
