"""The one place where text files are decoded, and where YAML is parsed."""

import json
import re
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from . import limits
from .errors import AopitError, remark

YamlNode: TypeAlias = yaml.Node
_DEEPEST = 12
_MOST_NODES = 200_000


def read_text(path: Path, largest: int = limits.MAX_TEXT_BYTES) -> str:
    """Unicode text, with plain spaces and line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        raise AopitError(f"Cannot read {path}: {error.strerror}.") from error
    if len(data) > largest:
        raise AopitError(f"{path} is larger than the limit of {largest // 1024} KiB.")
    text = data.decode(json.detect_encoding(data), "backslashreplace")
    if re.search(r"\\x[89a-f]", text):
        remark(f"{path} is not UTF-8, so letters beyond ASCII are misread. Save it as UTF-8.")
    if "\0" in text:
        raise AopitError(f"{path} is not a text file. Save it as UTF-8.")
    text = text.replace("\ufeff", "").replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def compose_yaml(text: str, origin: str) -> YamlNode | None:
    """The document's node tree, which keeps line numbers and constructs no objects."""
    try:
        depth = 0
        for event in yaml.parse(text, Loader=yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST:
                raise AopitError(f"{origin} is nested more than {_DEEPEST} deep.")
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except AopitError:
        raise
    except (yaml.YAMLError, OverflowError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        hint = " Indent with spaces, not tabs." if "\\t" in problem else ""
        raise AopitError(f"{origin}{place}: not valid YAML: {problem}.{hint}") from error
    _check_expansion(root, origin)
    return root


def _check_expansion(root: YamlNode | None, origin: str) -> None:
    """Aliases can make a small file endless or huge."""
    waiting, seen = [(root, 0)], 0
    while waiting:
        node, depth = waiting.pop()
        if isinstance(node, yaml.MappingNode):
            waiting += [(part, depth + 1) for pair in node.value for part in pair]
        elif isinstance(node, yaml.SequenceNode):
            waiting += [(value, depth + 1) for value in node.value]
        seen += 1
        if depth > _DEEPEST or seen + len(waiting) > _MOST_NODES:
            raise AopitError(f"{origin} expands to more than {_MOST_NODES} values.")


def plain_value(node: YamlNode, origin: str) -> Any:
    """Lists, dicts and text. Scalars stay text: only a declaration knows what they should be."""
    if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
        raise AopitError(f"{origin}, line {node.start_mark.line + 1}: YAML tags are not allowed.")
    if isinstance(node, yaml.SequenceNode):
        return [plain_value(item, origin) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return {str(key.value).lower(): plain_value(value, origin) for key, value in node.value}
    return None if node.tag.endswith(":null") else node.value
