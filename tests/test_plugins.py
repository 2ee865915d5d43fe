"""A plug-in is found by its entry point. A broken one is named, and harms nothing else."""

import pytest

from precordia.devices.registry import DRIVERS
from precordia.monitor.config import load_config
from precordia.plugins import PluginError
from precordia.stream import PrecordiaError
from precordia.tests.support.plugins import write_plugin

DRIVER = """
    from precordia.devices.driver import Driver

    class Plugin(Driver):
        port: int = 1

        async def run(self, sink): ...
"""


def device_of(folder, keys):
    path = folder / "config.toml"
    path.write_text(f'[[patients]]\nid = "a"\n[[patients.devices]]\n{keys}')
    return load_config(path).patients[0].devices[0]


def test_a_config_names_a_driver_of_another_package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(write_plugin(tmp_path, "precordia.drivers", "patch", DRIVER))
    assert device_of(tmp_path, 'driver = "Patch"\nport = 7').port == 7
    with pytest.raises(PrecordiaError, match=r"devices\[1\].prot: unknown key; did you mean port"):
        device_of(tmp_path, 'driver = "patch"\nprot = 7')
    with pytest.raises(PrecordiaError, match=r"'pach' is none of 'replay', .*'patch'"):
        device_of(tmp_path, 'driver = "pach"')


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_library", "ModuleNotFoundError: No module named 'no_such_library'"),
        ("raise SystemExit('install\\nthe SDK')", "SystemExit: install the SDK"),
        ("def Plugin(:", "SyntaxError"),
        ("", "has no attribute 'Plugin'"),
        ("Plugin = 3", "is not a subclass of Driver"),
        (DRIVER.replace("def run", "def go"), "lacks run"),
    ],
    ids=["import", "exit", "syntax", "absent", "no class", "abstract"],
)
def test_a_broken_plugin_is_named_and_the_others_work(source, cause, tmp_path, monkeypatch, caplog):
    write_plugin(tmp_path, "precordia.drivers", "patch", DRIVER)
    write_plugin(tmp_path, "precordia.drivers", "broken", source, package="his-lab")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(PrecordiaError, match=f"devices.1.: the plug-in 'broken'.*his-lab.*{cause}"):
        device_of(tmp_path, 'driver = "broken"')
    with pytest.raises(PluginError):
        DRIVERS.load("broken")
    for _ in range(2):
        assert list(DRIVERS.load_all()) == [*DRIVERS.built_in, "patch"]
    assert caplog.text.count("'broken'") == 1


def test_a_plugin_cannot_take_a_name_that_is_in_use(tmp_path, monkeypatch, caplog):
    for name in "polar", "patch", "patch":
        write_plugin(tmp_path, "precordia.drivers", name, DRIVER)
    monkeypatch.syspath_prepend(tmp_path)
    assert DRIVERS.load_all()["polar"].__name__ == "Polar"
    assert caplog.text.count("its name is taken") == 2


def test_damaged_metadata_hides_no_other_package(tmp_path, monkeypatch, caplog):
    write_plugin(tmp_path, "precordia.drivers", "damaged\nline", DRIVER, package="his-lab")
    monkeypatch.syspath_prepend(write_plugin(tmp_path, "precordia.drivers", "patch", DRIVER))
    assert "patch" in DRIVERS
    assert "the entry points of his-lab cannot be read" in caplog.text
