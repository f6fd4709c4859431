"""YAML as people mean it: 1e-3 is a number, `no` and `on` are names, and a repeated key is an error."""

import math
import re
from contextlib import suppress
from typing import Any

import yaml

from abcsmc import limits
from abcsmc.errors import InputError, named_character

Key = tuple[str, ...]
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,30}")
_REAL = re.compile(r"[-+]?([0-9][0-9_]*(\.[0-9_]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_AND_NUMBERS = _WORDS | {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}
# A model's own options have no schema to say that these are booleans, and as text both would be true.
_MODEL_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}
_MODEL_WORDS = _WORDS_AND_NUMBERS | _MODEL_SWITCHES
# Keys that take a name, which may look like a number: 1.10 is not 1.1, nor 007 7.
_NAME_KEYS = {("name",), ("data", "sheet"), ("covariates", "sheet")} | {
    ("resources", key) for key in ("account", "queue")
}
_DASHES = "\u2212\u2010\u2011\u2013\u2014"
_ODD_SPACES = "\u00a0\u2000-\u200b\u202f\u2060\u3000"
# Text from a web page or a word processor has these where YAML needs a space. In quotes or within a name they stay.
_QUOTED_OR_ODD_SPACES = re.compile(
    rf"""(?<![^\s\[{{,])("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|(?<=\w)[{_ODD_SPACES}]+(?=\w)|([{_ODD_SPACES}]+)"""
)
_LOOKALIKE = re.compile(f"[{_DASHES}{_ODD_SPACES}\u2018\u2019\u201c\u201d\u2022\uff0c\uff1a]")


class _YamlFault(Exception):
    def __init__(self, mark: Any, problem: str) -> None:
        super().__init__(problem)
        self.line = mark.line + 1


def _too_many_values(mark: Any) -> _YamlFault:
    problem = f"the spec is over the limit of {limits.SPEC_VALUES:,} values, with aliases expanded"
    return _YamlFault(mark, f"{problem}. Put long data in a file.")


def _too_deep(mark: Any) -> _YamlFault:
    return _YamlFault(mark, f"this nests deeper than the limit of {limits.SPEC_DEPTH} levels")


class _Composer(yaml.composer.Composer, yaml.resolver.BaseResolver):
    """Makes nodes of a parser's events, and stops as soon as a limit is passed."""

    def __init__(self, parser: Any) -> None:
        yaml.composer.Composer.__init__(self)
        yaml.resolver.BaseResolver.__init__(self)
        self.check_event, self.peek_event, self.get_event = parser.check_event, parser.peek_event, parser.get_event
        self._depth = self._values = 0
        self._sizes: dict[str, int] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event: Any = self.peek_event()
        before = self._values
        if getattr(event, "tag", None):
            raise _YamlFault(event.start_mark, f"tags such as {event.tag!r} are not allowed")
        if self._depth > limits.SPEC_DEPTH:
            raise _too_deep(event.start_mark)
        if index is not None or not isinstance(parent, yaml.MappingNode):  # a key is no value
            self._values += self._sizes.get(event.anchor, 1)
        if self._values > limits.SPEC_VALUES:
            raise _too_many_values(event.start_mark)
        if event.anchor is None and isinstance(event, yaml.ScalarEvent):
            scalar: Any = self.get_event()
            return yaml.ScalarNode("", scalar.value, scalar.start_mark, None, scalar.style)
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        if event.anchor:
            self._sizes.setdefault(event.anchor, max(1, self._values - before))
        return node


def _compose(text: str) -> yaml.Node | None:
    # libyaml is many times faster, and PyYAML's own parser explains a fault better.
    if yaml.__with_libyaml__:
        with suppress(yaml.YAMLError, ValueError):
            return _Composer(yaml.CBaseLoader(text)).get_single_node()
    return _Composer(yaml.BaseLoader(text)).get_single_node()


def _with_plain_spaces(text: str) -> str:
    def plain(match: re.Match[str]) -> str:
        return " " * len(match[2].strip("\u200b\u2060")) if match[2] else match[0]

    return _QUOTED_OR_ODD_SPACES.sub(plain, text) if re.search(f"[{_ODD_SPACES}]", text) else text


def _is_model_option(key: Key) -> bool:
    if len(key) > 2 and key[0] == "sweep":  # then come an axis, and the place in its list
        key = tuple(".".join(key[3:] if key[1] == "cases" else (key[1], *key[3:])).split("."))
    return len(key) == 2 and key[0] == "model"


def _scalar(node: yaml.ScalarNode, key: Key) -> Any:
    text = node.value
    if not (text.isascii() and text.isprintable()) and re.search("[\0\ud800-\udfff]", text):
        raise _YamlFault(node.start_mark, "this holds a character that is not text")
    if node.style:
        return text
    if key in _NAME_KEYS and _REAL.fullmatch(text) and not re.fullmatch("[1-9][0-9]*", text):
        return text
    if text.isascii() and text.isdecimal() and len(text) < 20:  # the usual item of a long list
        return int(text)
    number = f"-{text[1:]}" if text and text[0] in _DASHES else text
    if _INTEGER.fullmatch(number):
        return int(number.replace("_", ""))
    if _REAL.fullmatch(number):
        return float(number.replace("_", ""))
    return (_MODEL_WORDS if _is_model_option(key) else _WORDS_AND_NUMBERS).get(text.lower(), text)


class _Builder:
    def __init__(self) -> None:
        self.lines: dict[Key, int] = {}
        self._values = 0

    def build(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        # An alias inside its own anchor was counted as one value.
        self._values += 1
        if self._values > limits.SPEC_VALUES:
            raise _too_many_values(node.start_mark)
        if depth > limits.SPEC_DEPTH:
            raise _too_deep(node.start_mark)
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
            if name.value == "<<" and not name.style:
                inherited |= self._merged(value, key, depth)
                continue
            self.lines[(*key, name.value)] = name.start_mark.line + 1
            own[name.value] = self.build(value, (*key, name.value), depth + 1)
        return inherited | own

    def _merged(self, node: yaml.Node, key: Key, depth: int) -> dict[str, Any]:
        """What `<<` brings in. Of several mappings, the first that has a key gives its value."""
        merged: dict[str, Any] = {}
        for part in node.value if isinstance(node, yaml.SequenceNode) else [node]:
            if not isinstance(part, yaml.MappingNode):
                raise _YamlFault(part.start_mark, "`<<` takes a mapping or a list of them, as in `<<: [*a, *b]`")
            merged |= {name: value for name, value in self.build(part, key, depth + 1).items() if name not in merged}
        return merged


def parse_yaml(text: str, source: str, key: Key = ()) -> tuple[Any, dict[Key, int]]:
    """The value, and the line of each key in it. `key` is where in a spec the text belongs."""
    builder = _Builder()
    try:
        node = _compose(_with_plain_spaces(text))
        return (builder.build(node, key) if node else None), builder.lines
    except _YamlFault as fault:
        raise InputError(f"{source}, line {fault.line}: {fault}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        problem = f"this is not valid YAML: {error.problem}"
        if "\\t" in problem:
            problem = "there is a tab here, which YAML does not allow. Use spaces."
        elif "'`'" in problem:
            problem += ". Remove the ``` lines of text that was copied from a page."
        elif "escape" in problem:
            problem += ". Write a Windows path with / or in single quotes."
        elif error.context_mark and error.context_mark.line + 1 != line:
            problem += f" ({error.context} that starts on line {error.context_mark.line + 1})"
        if odd := _LOOKALIKE.search("".join(text.split("\n")[line - 1 : line]).partition(" #")[0]):
            problem = f"{problem.removesuffix('.')}. The line holds {named_character(odd[0])}: type it again."
        raise InputError(f"{source}, line {line}: {problem}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(f"{source}, line {line}: this is not valid YAML: {str(error).splitlines()[0]}") from None
