"""Dates whose months are French, German or Spanish, or are shortened with a dot, in the English that strptime reads."""

import re
from collections.abc import Sequence

_ENGLISH = "January February March April May June July August September October November December"
_OTHERS = (
    "janvier janv januar jänner jän enero ene",
    "février fevrier févr fevr fév februar febrero",
    "mars märz maerz mär mrz marzo",
    "avril avr abril abr",
    "mai mayo",
    "juin juni junio",
    "juillet juil juli julio",
    "août aout agosto ago",
    "septembre septiembre sept",
    "octobre oktober okt octubre",
    "novembre noviembre",
    "décembre decembre déc dezember dez diciembre dic",
)
_SHORT = {
    word: name[:3]
    for name, others in zip(_ENGLISH.split(), _OTHERS, strict=True)
    for word in (name.lower(), name[:3].lower(), *others.split())
}
_PLAIN_ENGLISH = {*_ENGLISH.split(), *_SHORT.values()}
# The year keeps a label such as `Mars 3` from passing for a date.
_SPELT_DATE = re.compile(
    r"(?:(?P<day>\d\d?)(?:\.|er)?[ -](?:de )?)?(?P<month>[^\W\d_]{3,10})(?P<dot>\.?)[ -](?:de )?"
    r"(?P<rest>(?:1[5-9]|2[01])\d\d(?: \d\d?:[\d:]+)?)"
)


def in_english(cell: str) -> str:
    """`3. März 2023` as `3 Mar 2023`. Any other cell stays as it is."""
    match = _SPELT_DATE.fullmatch(cell)
    if not match or not (month := _SHORT.get(match["month"].lower())):
        return cell
    return " ".join(filter(None, (match["day"], month, match["rest"])))


def all_in_english(cells: Sequence[str]) -> Sequence[str]:
    """A column that is English already keeps its own format, in which the spec may write dates too."""
    matches = filter(None, map(_SPELT_DATE.fullmatch, cells))
    is_english = all("." not in each[0] and each["month"].title() in _PLAIN_ENGLISH for each in matches)
    return cells if is_english else list(map(in_english, cells))
