"""Reading a user's function from its bytecode, since its source may be gone."""

import dis
from collections.abc import Iterator
from types import CodeType


def code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_objects(constant)


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of the functions and comprehensions inside it."""
    for each in code_objects(code):
        yield from dis.get_instructions(each)


def names_read(code: CodeType) -> list[str]:
    """Of variables and attributes alike."""
    loads = (each.argval for each in instructions(code) if each.opname.startswith(("LOAD_", "IMPORT_")))
    return sorted({name for name in loads if isinstance(name, str)})
