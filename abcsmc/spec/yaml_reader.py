"""YAML as people mean it: 1e-3 is a number, `no` and `on` are names, and a repeated key is an error."""

import math
import re
from typing import Any

import yaml

from abcsmc import limits
from abcsmc.errors import InputError

Key = tuple[str, ...]
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,30}")
_REAL = re.compile(r"[-+]?([0-9][0-9_]*(\.[0-9_]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_AND_NUMBERS = _WORDS | {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}
# A model's own options have no schema to say that these are booleans, and as text both would be true.
_MODEL_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}


class _YamlFault(Exception):
    def __init__(self, mark: Any, problem: str) -> None:
        super().__init__(problem)
        self.line = mark.line + 1


class _Composer(yaml.BaseLoader):
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if getattr(event, "tag", None):
            raise _YamlFault(event.start_mark, f"tags such as {event.tag!r} are not allowed")
        if self.depth > limits.SPEC_DEPTH:
            raise _YamlFault(event.start_mark, f"this nests deeper than the limit of {limits.SPEC_DEPTH} levels")
        self.depth += 1
        try:
            return super().compose_node(parent, index)
        finally:
            self.depth -= 1


def _scalar(node: yaml.ScalarNode, key: Key) -> Any:
    text = node.value
    if re.search("[\0\ud800-\udfff]", text):
        raise _YamlFault(node.start_mark, "this holds a character that is not text")
    if node.style is not None:
        return text
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    if _REAL.fullmatch(text):
        return float(text.replace("_", ""))
    words = _WORDS_AND_NUMBERS | (_MODEL_SWITCHES if len(key) == 2 and key[0] == "model" else {})
    return words.get(text.lower(), text)


class _Builder:
    def __init__(self) -> None:
        self.lines: dict[Key, int] = {}
        self._values = 0

    def build(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        self._values += 1
        if self._values > limits.SPEC_VALUES or depth > limits.SPEC_DEPTH:
            limit = f"{limits.SPEC_VALUES:,} values or {limits.SPEC_DEPTH} levels"
            raise _YamlFault(node.start_mark, f"with aliases expanded, this is over the limit of {limit}")
        self.lines.setdefault(key, node.start_mark.line + 1)
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node, key)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*key, str(i)), depth + 1) for i, item in enumerate(node.value)]
        return self._mapping(node, key, depth)

    def _mapping(self, node: yaml.Node, key: Key, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise _YamlFault(name.start_mark, "a key must be a name. Put text that holds { or [ in quotes.")
            _scalar(name, ())
            if name.value in own:
                first = self.lines[(*key, name.value)]
                raise _YamlFault(name.start_mark, f"'{name.value}' is given twice; the first is on line {first}")
            if name.value == "<<" and isinstance(value, yaml.MappingNode):
                inherited |= self.build(value, key, depth + 1)
                continue
            self.lines[(*key, name.value)] = name.start_mark.line + 1
            own[name.value] = self.build(value, (*key, name.value), depth + 1)
        return inherited | own


def parse_yaml(text: str, source: str, key: Key = ()) -> tuple[Any, dict[Key, int]]:
    """The value, and the line of each key in it. `key` is where in a spec the text belongs."""
    builder = _Builder()
    try:
        node = _Composer(text).get_single_node()
        return (builder.build(node, key) if node else None), builder.lines
    except _YamlFault as fault:
        raise InputError(f"{source}, line {fault.line}: {fault}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        problem = f"this is not valid YAML: {error.problem}"
        if "\\t" in problem:
            problem = "there is a tab here, which YAML does not allow. Use spaces."
        elif "escape" in problem:
            problem += ". Write a Windows path with / or in single quotes."
        elif error.context_mark and error.context_mark.line + 1 != line:
            problem += f" ({error.context} that starts on line {error.context_mark.line + 1})"
        raise InputError(f"{source}, line {line}: {problem}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(f"{source}, line {line}: this is not valid YAML: {str(error).splitlines()[0]}") from None
