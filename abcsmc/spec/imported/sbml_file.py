"""Opening an SBML file, and refusing what is broken, oversized or not supported."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from abcsmc import limits
from abcsmc.errors import InputError
from abcsmc.tables.text import read_text

try:
    import libsbml
except ImportError:
    raise InputError("SBML and PEtab need the `sbml` extra. Or: pip install python-libsbml") from None

__all__ = ["SbmlFile", "libsbml"]

_ONLY_FOR_DISPLAY = ("layout", "render", "groups")
_ABOUT_REMARKS = (*range(10401, 10405), *range(10801, 10806))  # libsbml's errors in annotations and notes


def _screen(text: str, source: str) -> None:
    """libsbml may load entities, and recurs through what is nested, so a parser that does neither goes first."""
    parser, open_elements = expat.ParserCreate("utf-8", " "), list[list[Any]]()

    def refuse(problem: str) -> None:
        raise InputError(f"{source} line {parser.CurrentLineNumber}: {problem}")

    def begin(name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        if not open_elements and tag != "sbml":
            refuse(f"this is not SBML, since it begins with <{tag:.60}>.")
        for key in () if open_elements else attributes:
            package = re.search(r"([^/]+)(?:/version\d+)? required$", key)
            if package and package[1] not in _ONLY_FOR_DISPLAY:
                refuse(f"the SBML package `{package[1]:.60}` is not supported.")
        if open_elements and open_elements[-1][0] in ("apply", "piecewise"):
            open_elements[-1][1] += 1  # libsbml nests the terms of a sum
        open_elements.append([tag, open_elements[-1][1] + 1 if open_elements else 0])
        if open_elements[-1][1] > limits.SBML_NESTING:
            refuse(f"this passes the limit of {limits.SBML_NESTING:,} nested elements and terms.")

    parser.StartDoctypeDeclHandler = lambda *_: refuse("SBML has no DOCTYPE, and entities are not loaded. Remove it.")
    parser.StartElementHandler, parser.EndElementHandler = begin, lambda _: open_elements.pop()
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{source} line {error.lineno}: the XML is broken: {expat.ErrorString(error.code)}.") from None


class SbmlFile:
    """Its `model` is libsbml's, which lives only as long as this does."""

    def __init__(self, path: Path) -> None:
        self.source = path.name
        self._text = text = read_text(path, limit=limits.SBML_BYTES)[0]
        _screen(text, self.source)
        # The text is decoded already, whatever it declares. Its lines keep their numbers.
        body = re.sub(r"\A<\?xml[^>]*\?>", lambda found: "\n" * found[0].count("\n"), text)
        self._document = document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{body}')
        for error in map(document.getError, range(document.getNumErrors())):
            if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getErrorId() not in _ABOUT_REMARKS:
                detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())
                raise InputError(f"{self.source} line {error.getLine()}: {error.getShortMessage()}. {detail:.300}")
        self.model = document.getModel()
        if document.getLevel() < 2:
            raise self.fault(document, "SBML level 1 is not supported. Convert it to level 2 or 3.")
        if self.model is None:
            raise self.fault(document, "there is no <model>.")
        self._refuse_unsupported()

    def fault(self, element: Any, problem: str) -> InputError:
        return InputError(f"{self.source} line {element.getLine()}: {problem}")

    def line_naming(self, name: str) -> int:
        """The first that uses a name. libsbml keeps no lines for the parts of a formula."""
        found = re.search(rf"""[>"']\s*{re.escape(name)}\s*[<"']""", self._text)
        return self._text.count("\n", 0, found.end() if found else 0) + 1

    def _refuse_unsupported(self) -> None:
        model = self.model
        for kind, parts in (("species", model.getListOfSpecies()), ("reactions", model.getListOfReactions())):
            if len(parts) > limits.NETWORK_SIZE:
                raise self.fault(
                    parts[limits.NETWORK_SIZE], f"this passes the limit of {limits.NETWORK_SIZE:,} {kind}."
                )
        if len(events := model.getListOfEvents()) > limits.SBML_EVENTS:
            raise self.fault(events[limits.SBML_EVENTS], f"this passes the limit of {limits.SBML_EVENTS:,} events.")
        found = {
            "algebraic rules": [rule for rule in model.getListOfRules() if rule.isAlgebraic()],
            "fast reactions": [each for each in model.getListOfReactions() if each.isSetFast() and each.getFast()],
            "events with a delay": [each for each in events if each.isSetDelay() and each.getDelay().isSetMath()],
            "constraints": [each for each in model.getListOfConstraints() if each.isSetMath()],
        }
        for kind, elements in found.items():
            if elements:
                raise self.fault(elements[0], f"{kind} are not supported.")
