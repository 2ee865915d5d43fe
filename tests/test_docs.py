"""The manual's examples run, its links lead somewhere, and it covers every command and key.

A block marked `sh` or `python` is run. A block marked `shell` needs a sensor, a server or root, or
never ends, so only its `precordia` commands' syntax is checked.
"""

import os
import re
import shlex
import shutil
import tomllib
from functools import cache

import numpy as np
import pytest
import typer
from pydantic import BaseModel

from precordia.cli import app
from precordia.devices import Simulator
from precordia.monitor.config import Config
from precordia.monitor.config.tables import ClusterSettings, PatientSettings
from precordia.stream import Frame
from precordia.tests.support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FOLDERS = "benchmarks|cli|dashboards|devices|docs|examples|models|monitor|recordings|stream|tests"
REPOSITORY_PATH = re.compile(rf"(?<![\w/.<-])(?:{FOLDERS}|notebook|training)/[\w./-]*[\w/]")
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
PRECORDIA = typer.main.get_command(app)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@cache
def text_of(page):
    return page.read_text(encoding="utf-8")


def commands(block):
    return [shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines()]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def simulated(channels, seed, time_s):
    """Each channel of a simulated patient, sampled at the same times."""
    frames = [f for f in Simulator(channels=channels, seed=seed).frames(40) if isinstance(f, Frame)]
    for channel in channels:
        own = [frame for frame in frames if channel in frame.channels]
        samples = np.concatenate([f.samples[f.channels.index(channel)] for f in own])
        yield np.interp(time_s, np.arange(len(samples)) / own[0].rate_hz, samples)


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """The files that the examples name, made from simulated signals."""
    folder = tmp_path_factory.mktemp("examples")
    (folder / "cohort").mkdir()
    channels = ["ecg", *(f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz")]
    time_s, manifest = np.arange(10_000) / 250, "path,subject,site,aortic_stenosis\n"

    def save(name, header, *columns):
        table = np.column_stack(columns)
        np.savetxt(folder / name, table, "%.5f", delimiter=",", header=header, comments="")

    for number in range(1, 15):
        name, signals = f"p{number:02}", list(simulated(channels, number, time_s))
        save("one.csv", ",".join(["time [s]", *channels]), time_s, *signals)
        export = ["export", str(folder / "one.csv"), "--out", str(folder / f"cohort/{name}.edf")]
        PRECORDIA.main(export, standalone_mode=False)
        manifest += f"{name}.edf,{name},clinic_{'ab'[number > 10]},{number % 2}\n"
    (folder / "cohort/manifest.csv").write_text(manifest)
    shutil.copytree(folder / "cohort", folder / "later")
    for name, source in ("night", "p01"), ("before", "p01"), ("after", "p02"):
        shutil.copy(folder / f"cohort/{source}.edf", folder / f"{name}.edf")
    save("logger.txt", "A0", 1000 * signals[0])
    save("Polar_ECG.txt", "time [s],ecg [mV]", time_s, signals[0])
    save("Polar_ACC.txt", "time [s],X [m/s^2],Y [m/s^2],Z [m/s^2]", time_s, *signals[1:4])
    return folder


@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(sh|python)\n", text_of(p))], ids=lambda p: p.stem
)
def test_examples_run(page, readers_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))
    variables = {"__name__": __name__}
    for language, block in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(block, page, "exec"), variables)
        for program, *arguments in commands(block) if language == "sh" else ():
            if program == "cd":
                os.chdir(*arguments)
            else:
                assert program == "precordia"
                assert not PRECORDIA.main(arguments, standalone_mode=False)


@each_page
def test_other_commands_parse_and_configs_are_valid(page):
    for language, block in BLOCK.findall(text_of(page)):
        for words in commands(block) if language == "shell" else ():
            if words[:1] == ["precordia"]:
                PRECORDIA.commands[words[1]].make_context(words[1], words[2:])
        if language == "toml":
            patient = '[[patients]]\nid = "a"\n' if block.startswith("[[patients.d") else ""
            Config.model_validate(tomllib.loads(patient + block))


@each_page
def test_links_and_paths_exist(page):
    broken = [path for path in REPOSITORY_PATH.findall(text_of(page)) if not (ROOT / path).exists()]
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', BLOCK.sub("", text_of(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_pages_that_the_code_names_exist():
    files = [ROOT / "Makefile", ROOT / "config.toml"]
    for folder in {*FOLDERS.split("|"), "training"} - {"docs", "tests"}:
        suffixes = {".py", ".json", ".html", ".toml", ".service", ".yaml", ".js"}
        files += (path for path in (ROOT / folder).rglob("*") if path.suffix in suffixes)
    named = {(name, file) for file in files for name in re.findall(r"docs/\S+\.md", text_of(file))}
    assert named and [each for each in named if not (ROOT / each[0]).exists()] == []


def test_the_reference_names_every_command_and_config_key():
    page = text_of(ROOT / "docs/reference/commands.md")
    assert [name for name in PRECORDIA.commands if f"`{name}" not in page] == []
    tables = [Config, PatientSettings, ClusterSettings]
    tables += (type(table) for _, table in Config() if isinstance(table, BaseModel))
    page = text_of(ROOT / "docs/reference/configuration.md")
    keys = [key for table in tables for key in table.model_fields]
    assert [key for key in keys if not re.search(rf"[`\[.]{key}[`\]]", page)] == []
