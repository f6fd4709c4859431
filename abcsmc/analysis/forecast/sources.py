"""What a forecast needs and a result does not hold: the scenarios as they now stand, and covariates yet to come."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.predictive import likely_folders
from abcsmc.errors import InputError, SpecError
from abcsmc.examples import bundled_folder
from abcsmc.spec.document import Document, read_document
from abcsmc.spec.scenarios import Changes, parse_scenarios
from abcsmc.spec.study import changed
from abcsmc.spec.yaml_reader import parse_yaml
from abcsmc.tables.source import load_table
from abcsmc.tables.time.covariates import timing_of
from abcsmc.tables.time.timing import Timing


@dataclass(frozen=True)
class Sources:
    document: Document
    """The spec's file if it was found, and otherwise its text in the result."""
    tables: Mapping[str, Any]
    """The blocks `data` and `covariates`."""

    @property
    def scenarios(self) -> dict[str, Changes]:
        with self.document.located():
            return parse_scenarios(self.document.values.get("scenarios"))

    def with_covariates(self, stored: Timing, changes: Changes) -> Timing:
        """The fit's rows, with the covariates that their files now hold."""
        blocks = changed(self.tables, changes)
        try:
            table = load_table(blocks["data"], self.document.folder, blocks.get("covariates"))
            now = timing_of(table.oldest_first(), stored.covariates, repeats=True)
        except InputError as error:
            advice = "" if changes else " Give the spec with --spec."
            raise SpecError("covariates", f"their future values could not be read. {error}{advice}") from None
        if lacking := [name for name in stored.covariates if name not in now.covariates]:
            raise SpecError("covariates", f"the fit used {lacking[0]}, which these do not give.")
        if (now.clock, now.units) != (stored.clock, stored.units):
            raise SpecError("covariates", "the data now have other units or another first date. Run the spec again.")
        return replace(stored, covariates=now.covariates, own=now.own)


def _specs_named(name: str, folder: Path) -> Iterator[Document]:
    for path in sorted(folder.glob("*.y*ml")):
        try:
            document = read_document(path)
        except InputError:
            if path.stem == name:  # a slip in a new scenario must not bring back the old ones
                raise
            continue
        if "model" in document.values and str(document.values.get("name") or path.stem) == name:
            yield document


def _find_spec(posterior: Posterior) -> Document:
    origin = posterior.origin
    folders = [folder for folder in likely_folders(posterior) if bundled_folder() / "configs" != folder]
    folders += [above.parent for above in posterior.place.resolve().parents[:3] if above.name == "results"]
    for folder in folders:
        found = list(_specs_named(origin.name, folder))
        if len(found := [each for each in found if each.text == origin.spec_text][:1] or found) > 1:
            names = " and ".join(each.source for each in found)
            raise InputError(f"{names} could each be the spec of {posterior.place}. Choose one with --spec.")
        if found:
            return found[0]
    values = None
    with suppress(InputError):
        values = parse_yaml(origin.spec_text, "")[0]
    return Document(str(posterior.place), folders[0], origin.spec_text, values if isinstance(values, dict) else {}, {})


def sources_of(posterior: Posterior, spec: Path | Mapping[str, Any] | Document | None = None) -> Sources:
    """A spec that is given also names the covariates. One that is found may have been run with --set."""
    fitted = {key: posterior.origin.spec.get(key) for key in ("data", "covariates")}
    if spec is None or isinstance(spec, Document):
        return Sources(spec or _find_spec(posterior), fitted)
    document = read_document(spec)
    return Sources(document, {key: document.values.get(key, block) for key, block in fitted.items()})
