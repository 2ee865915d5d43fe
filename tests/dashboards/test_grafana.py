"""The dashboards' JSON, without a Grafana. test_prometheus.py runs their queries."""

import json
import subprocess
from pathlib import Path

import pytest

from precordia.dashboards.grafana import FOLDER, dashboard_files
from precordia.tests.support.needs import missing, program

DASHBOARDS = [json.loads(text) for text in dashboard_files().values()]
TYPE_NAMES = {
    "stat": "Stat",
    "bargauge": "BarGauge",
    "table": "Table",
    "timeseries": "TimeSeries",
    "state-timeline": "StateTimeline",
}
# J lets a plain string stand for a member of an enum. A Prometheus annotation has keys of its own.
PRELUDE = """
import type { Dashboard } from "@grafana/schema";
type J<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: J<T[K]> } : T;
type PrometheusKeys = { expr: string; step: string; titleFormat: string; tagKeys: string };
type Annotation = NonNullable<NonNullable<Dashboard["annotations"]>["list"]>[number];
type Board = Omit<Dashboard, "annotations"> & {
  annotations: { list: (Annotation & PrometheusKeys)[] };
};
"""


def test_the_files_are_what_their_source_gives():
    written = {path: path.read_text(encoding="utf-8") for path in FOLDER.iterdir()}
    assert written == dashboard_files(), "run python -m precordia.dashboards.grafana"
    assert len({dashboard["uid"] for dashboard in DASHBOARDS if "id" not in dashboard}) == 3


@pytest.mark.parametrize("dashboard", DASHBOARDS, ids=lambda dashboard: dashboard["uid"])
def test_every_panel_explains_itself(dashboard):
    for panel in dashboard["panels"]:
        defaults = panel["fieldConfig"]["defaults"]
        assert panel["title"] and panel["description"] and defaults["unit"]
        base, *starts = (step["value"] for step in defaults["thresholds"]["steps"])
        assert base is None and starts == sorted(set(starts))
        if panel["type"] in ("stat", "bargauge", "table"):  # or the last value would linger
            assert all(target["instant"] for target in panel["targets"])


def typescript(dashboards):
    lines = [PRELUDE]
    for name in TYPE_NAMES.values():
        module = f"raw/composable/{name.lower()}/panelcfg/x/{name}PanelCfg_types.gen"
        lines.append(f'import type * as {name} from "@grafana/schema/dist/esm/{module}";')
    values = [("Board", dashboard) for dashboard in dashboards]
    for panel in (panel for dashboard in dashboards for panel in dashboard["panels"]):
        name = TYPE_NAMES[panel["type"]]
        values.append((f"{name}.Options", panel["options"]))
        if custom := panel["fieldConfig"]["defaults"].get("custom"):
            values.append((f"{name}.FieldConfig", custom))
    lines += (f"const v{n}: J<{kind}> = {json.dumps(v)};" for n, (kind, v) in enumerate(values))
    return "\n".join([*lines, "export {};"])


def test_the_json_has_grafanas_types_and_broken_copies_do_not(tmp_path):
    modules = Path(__file__).with_name("node_modules")
    if not (modules / "typescript").exists():
        missing("run: npm install --prefix tests/dashboards --no-package-lock")
    (tmp_path / "node_modules").symlink_to(modules)
    good = typescript(DASHBOARDS)
    faults = {
        "key": ('"gridPos"', '"gridPosition"'),
        "number": ('"lineWidth": 2', '"lineWidth": "2"'),
        "mode": ('"mode": "absolute"', '"mode": "absolut"'),
        "option": ('"colorMode": "value"', '"colorMode": "loud"'),
    }
    sources = {"good": good} | {name: good.replace(*fault) for name, fault in faults.items()}
    for name, source in sources.items():
        (tmp_path / f"{name}.ts").write_text(source, encoding="utf-8")
    flags = "--noEmit --strict --skipLibCheck --module esnext --moduleResolution bundler"
    command = [program("node"), modules / "typescript/bin/tsc", *flags.split(), "--lib", "es2022"]
    files = [f"{name}.ts" for name in sources]
    errors = subprocess.run([*command, *files], cwd=tmp_path, capture_output=True, text=True).stdout
    blamed = {line.partition(".ts(")[0] for line in errors.splitlines() if ": error" in line}
    assert blamed == set(faults), errors


def test_the_stack_runs_the_grafana_whose_types_are_checked_and_it_downloads_nothing():
    package = json.loads(Path(__file__).with_name("package.json").read_text())
    compose = (FOLDER.parents[1] / "compose.yaml").read_text()
    assert f"image: grafana/grafana:{package['devDependencies']['@grafana/schema']}\n" in compose
    assert 'GF_PLUGINS_PREINSTALL_DISABLED: "true"' in compose
