"""The manual's examples work. A block under a line that holds only `NAME`: is a file of that name."""

import json
import re
import shlex
from pathlib import Path

import jsonschema
import pytest
import typer

from abcsmc.cli.main import app
from abcsmc.spec.yaml_reader import parse_yaml
from tests.support import ROOT, cli, write

PAGES = {str(page.relative_to(ROOT)): page for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}
BLOCK = re.compile(r"(?:^`([\w./]+)`:\n\n)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# The bundled configs that the pages run, made cheaper.
SHORTCUTS = {"tolerance: 0.00045": "tolerance: 0.05", "simulations: 1e6": "simulations: 2e4", "[1, 2, 3, 4]": "[1]"}
SHORTCUTS["iterations: 500, burn_in: 200}"] = "chains: 2, iterations: 100, burn_in: 80}"
# And the pages' own specs.
PAGE_SHORTCUTS = {
    "iterations: 1000}": "iterations: 100}",
    "simulations: 2000}": "simulations: 600}",
    "particles: 1000, tolerance: 0.5}": "particles: 300, tolerance: 2}",
}
# These need a cluster, so their options are only parsed.
NOT_RUN = ("spec.yaml", "results/spec")


def cheaper(text, shortcuts):
    for dear, cheap in shortcuts.items():
        text = text.replace(dear, cheap)
    return text


def follow_command(line):
    arguments = shlex.split(line, comments=True)[1:]
    if any(word in NOT_RUN for word in arguments):
        typer.main.get_command(app).commands[arguments[0]].make_context(arguments[0], arguments[1:])
    else:
        finished = cli(*arguments)
        assert finished.status == 0, f"{line}\n{finished.err}"


@pytest.mark.long
@pytest.mark.parametrize("name", PAGES)
def test_examples(name):
    cli("init")
    for config in Path("configs").glob("*.yaml"):
        config.write_text(cheaper(config.read_text(), SHORTCUTS))
    blocks = BLOCK.findall(PAGES[name].read_text())
    for file, language, text in blocks:
        if file:
            write(file, cheaper(text, PAGE_SHORTCUTS))
        elif language == "yaml":
            fragment = parse_yaml(text, name)[0]
            jsonschema.validate({"sweep": None} | fragment, json.loads(cli("schema").out))
        elif language == "python" and "abcsmc." in text and "dask_jobqueue" not in text:
            exec(text, {})
        elif language == "python":
            compile(text, name, "exec")
        elif language == "bash":
            for command in (
                part.strip() for line in text.replace("\\\n", " ").splitlines() for part in line.split("&&")
            ):
                if command.startswith("abcsmc "):
                    follow_command(command)


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for link in re.findall(r"\]\((?!http)(\S+?)\)", PAGES[name].read_text()):
        target, _, heading = link.partition("#")
        page = PAGES[name].parent / target if target else PAGES[name]
        assert page.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
