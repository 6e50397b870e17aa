"""The ``ebaudit`` command. Each module here adds its subcommands with ``register(app)``."""

from collections.abc import Sequence

from sortedeffects.report.command import application, run

_SUMMARY = "Audit studies from design to verdict."


def main(arguments: Sequence[str] | None = None) -> None:
    run(application(__name__, _SUMMARY), "ebaudit", arguments)
