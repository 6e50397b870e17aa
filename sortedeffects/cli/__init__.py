"""The ``sortedeffects`` command. Each module here adds its subcommands with ``register(app)``."""

from collections.abc import Sequence

from sortedeffects.report.command import application, run

_SUMMARY = "Who an effect falls on: sorted effects, and the regressions under them."


def main(arguments: Sequence[str] | None = None) -> None:
    run(application(__name__, _SUMMARY), "sortedeffects", arguments)
