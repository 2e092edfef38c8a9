"""Print every name that other programs may rely on, one to a line, for whichever Wayside is importable.

It runs on every release, whose modules lie in different places, so it finds what it needs by name.
"""

import enum
import functools
import importlib
import inspect
import json
import pkgutil
import re
import sqlite3
import subprocess
import sys
import tempfile
import urllib.request
from contextlib import closing
from pathlib import Path
from unittest import mock

import click
import msgspec

import wayside
from wayside.cli import main

SAMPLES = Path(__file__).resolve().parents[1] / "compatibility" / "1"
WAYSIDE = [sys.executable, "-m", "wayside"]


@functools.cache
def modules():
    packages = [importlib.import_module(name) for name in ("wayside", "wayside_agent", "wayside_aggregator")]
    found = [
        each.name for package in packages for each in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    ]
    return [importlib.import_module(name) for name in found if not name.endswith("__main__")]


def find(name):
    """The internal class, table or function of this name, wherever this release keeps it."""
    return next(vars(module)[name] for module in modules() if name in vars(module))


def commands(command=main, name="wayside"):
    yield f"command {name}"
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for parameter in command.params:
        if parameter in arguments:
            spellings = [f"argument {arguments.index(parameter) + 1}"]
        else:
            spellings = parameter.opts + parameter.secondary_opts
        for spelling in spellings:
            yield f"option {name} {spelling}"
            yield from (f"option {name} {spelling} = {each}" for each in getattr(parameter.type, "choices", ()))
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            yield from commands(command.get_command(context, child), f"{name} {child}")


def keys(info, path):
    """The keys under a msgspec type, and the words that a key accepts."""
    for field in getattr(info, "fields", ()):
        yield f"key {path}{field.encode_name}"
        yield from keys(field.type, f"{path}{field.encode_name}.")
    if isinstance(info, msgspec.inspect.LiteralType):
        yield from (f"key {path[:-1]} = {value}" for value in info.values)
    inner = [getattr(info, name) for name in ("item_type", "value_type", "type") if hasattr(info, name)]
    for each in [*inner, *getattr(info, "types", ())]:
        yield from keys(each, path)


def configuration(folder):
    """A stage's or an analysis's keys are those of the table that it asks for as it starts."""
    tables = {"SITE.toml ": find("SiteSettings"), "REGION.toml ": find("RegionSettings")}
    tables |= {f"SITE.toml device({name}).": driver.settings_type for name, driver in find("DRIVERS").items()}
    site, region = find("SiteConfig").load(SAMPLES / "site.toml"), find("RegionConfig").load(SAMPLES / "region.toml")
    config_class = find("Config")
    with mock.patch.object(config_class, "section", autospec=True, side_effect=config_class.section) as section:
        find("Pipeline")(site, site.plate_key(), 0.0, wayside.ClockQuality.SYNCED, {})
        with closing(find("Store")(folder / "sections.db")) as store:
            find("Region")(region, store, 0.0)
    for config, name, kind in (call.args for call in section.call_args_list):
        tables[f"{'SITE' if config is site else 'REGION'}.toml {name}."] = kind
    for path, kind in tables.items():
        yield from keys(msgspec.inspect.type_info(kind), path)


def topics():
    """Each builder's pattern, and the names that the source fills into those that end in one."""
    builders = inspect.getmodule(find("site_data"))
    for _, builder in inspect.getmembers(builders, inspect.isfunction):
        if inspect.signature(builder).return_annotation is str:
            yield f"topic {builder(*(name.upper() for name in inspect.signature(builder).parameters))}"
    yield from (f"topic {builders.site_control('REGION', 'SITE', stage)}" for stage in find("STAGES"))
    source = "".join(Path(module.__file__).read_text() for module in modules())
    for output in re.findall(r'context\.publish\(\s*"([\w-]+)"', source):
        yield f"topic {builders.region_output('REGION', output)}"
    for channel in [*find("ANALYSES"), *re.findall(r'topics\.peer\([^()]*f"(\w+/)\{', source)]:
        yield f"topic {builders.peer('TO_REGION', 'FROM_REGION', channel.replace('/', '/SITE'))}"


def tables(database):
    query = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type IN ('table', 'view')"
    with closing(sqlite3.connect(database)) as connection:
        for table, column in connection.execute(query):
            yield from (f"table {table}", f"column {table}.{column}")


def fields(schema, components, path=""):
    """The dotted names of the fields in an OpenAPI schema."""
    schema = components[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    for name, inner in schema.get("properties", {}).items():
        yield f"{path}{name}"
        yield from fields(inner, components, f"{path}{name}.")
    for inner in [*schema.get("anyOf", ()), *([schema["items"]] if "items" in schema else ())]:
        yield from fields(inner, components, path)


def routes(openapi):
    for path, methods in openapi["paths"].items():
        if not path.startswith(("/api", "/health", "/metrics")):
            continue
        for method, operation in methods.items():
            yield (route := f"route {method.upper()} {path}")
            yield from (f"{route} takes {each['name']}" for each in operation.get("parameters", ()))
            bodies = {"takes": operation.get("requestBody", {}), "gives": operation["responses"].get("200", {})}
            for verb, body in bodies.items():
                schema = body.get("content", {}).get("application/json", {}).get("schema", {})
                yield from (f"{route} {verb} {name}" for name in fields(schema, openapi["components"]["schemas"]))


def served(database):
    command = [*WAYSIDE, "serve", database, "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
        try:
            address = next(found[0] for line in server.stdout if (found := re.search(r"http://[\d.:]+", line)))
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            yield from routes(json.load(opener.open(f"{address}/openapi.json")))
            metrics = opener.open(f"{address}/metrics").read().decode()
        finally:
            server.terminate()
    yield from (f"metric {name} {kind}" for name, kind in re.findall(r"(?m)^# TYPE (\S+) (\S+)", metrics))
    for name, labels in re.findall(r"(?m)^(\w+)\{(.*)\}", metrics):
        yield from (f"metric {name} by {label}" for label in re.findall(r'(\w+)="', labels))


def python():
    """Arguments are numbered, as a caller may give them by position."""
    for name in wayside.__all__:
        value = getattr(wayside, name)
        yield f"python wayside.{name}"
        if isinstance(value, enum.EnumType):
            yield from (f"python wayside.{name}.{member.name} = {member.value}" for member in value)
        elif not (isinstance(value, type) and issubclass(value, BaseException) and "__init__" not in vars(value)):
            for place, argument in enumerate(inspect.signature(value).parameters, 1):
                yield f"python wayside.{name} argument {place:02} {argument}"


def replayed(folder):
    """A database with every table: a capture and a record file have both been replayed into it."""
    database, weighings = folder / "replayed.db", folder / "scale.csv"
    weighings.write_text("1,30-DEC-2004 00:00:02,1,1,86,2,2,1000,0,1001,290\n")
    for source in (
        [SAMPLES / "capture.wcap", "--plate-key", SAMPLES / "plate.key"],
        [weighings, "--protocol", "wim-pairs"],
    ):
        subprocess.run([*WAYSIDE, "replay", *source, "--db", database], check=True, capture_output=True)
    return database


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        database = replayed(Path(scratch))
        names = {*commands(), *configuration(Path(scratch)), *topics(), *tables(database), *served(database), *python()}
    print("\n".join(sorted(names)))
