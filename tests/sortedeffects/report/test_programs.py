"""The shared command layer, through the real commands of both programs."""

import subprocess
import sys

import pandas as pd
import pytest
import typer

import ebaudit.cli
import sortedeffects.cli
from sortedeffects.io import rds
from sortedeffects.io.bundled import bundled_path
from sortedeffects.report.command import application


def save_as_in_europe(table, path):
    text = table.rename(columns=str.upper).to_csv(sep=";", decimal=",", lineterminator="\r\n")
    path.write_bytes(("Données\r\n\r\n" + text).encode("cp1252"))


WRITERS = {
    "europe.csv": save_as_in_europe,
    "a.tsv.gz": lambda table, path: table.to_csv(path, sep="\t", index=False),
    "a.xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "a.dta": lambda table, path: table.to_stata(path, write_index=False),
    "a.parquet": lambda table, path: table.to_parquet(path),
    "a.rds": lambda table, path: path.write_bytes(rds.dumps(table)),
}
CALLS = {
    "spe": (
        sortedeffects.cli,
        "wages.csv",
        "--formula log(earnings)~gender*age+region --var age --var-type continuous -b 20",
    ),
    "changepoint": (
        ebaudit.cli,
        "cases/settled.csv",
        "--minority female_hires --total hires --period year --share 0.0343",
    ),
}


@pytest.mark.parametrize("command", CALLS)
def test_every_kind_of_file_gives_the_same_result(command, tmp_path, capsys):
    program, data, options = CALLS[command]
    table = pd.read_csv(bundled_path(data)).iloc[:: 400 if command == "spe" else 1]
    table = table.reset_index(drop=True)

    def printed(path):
        with pytest.raises(SystemExit, match=r"^0$"):
            program.main([command, str(path), *options.split(), "--format", "csv"])
        return capsys.readouterr().out

    table.to_csv(tmp_path / "clean.csv", index=False)
    expected = printed(tmp_path / "clean.csv")
    assert expected.count("\n") > 3
    for name, write in WRITERS.items():
        write(table, tmp_path / name)
        assert printed(tmp_path / name) == expected, name


@pytest.mark.parametrize("package", ["sortedeffects.cli", "ebaudit.cli"])
def test_every_analysis_can_write_a_report(package):
    def analyses(group):
        for name, command in group.commands.items():
            if hasattr(command, "commands"):
                yield from analyses(command)
            elif not command.hidden and name != "serve":
                yield command

    found = list(analyses(typer.main.get_command(application(package, ""))))
    assert found and all("report" in [option.name for option in each.params] for each in found)


def test_starting_a_program_loads_no_library_that_only_some_commands_need():
    script = (
        "import sys; from sortedeffects.report.command import application;"
        "application('sortedeffects.cli', ''); application('ebaudit.cli', ''); print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"matplotlib", "statsmodels", "numba", "fastapi", "rpy2", "python_calamine"}
