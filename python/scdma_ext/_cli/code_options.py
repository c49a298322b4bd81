"""The options that describe a coded link."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from .._coding import LDPC, named_code
from .._messages import renamed_arguments
from .messages import UsageError, flag_of
from .options import choice, count


@dataclass(frozen=True, kw_only=True)
class CodeOptions:
    """Each field is named as its flag."""

    code: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|N,K", help="An LDPC code: its parity-check matrix, or the sizes of one to generate."
        ),
    ] = None
    passes: Annotated[int, count("Turns that detector and decoder take.")] = 1
    code_iterations: Annotated[int | None, count("The decoder's iterations in a pass. [default: 20]")] = None
    code_rule: Annotated[
        str | None, choice("--code-rule", ("sum-product", "min-sum"), "The decoder's rule; sum-product unless given.")
    ] = None
    code_schedule: Annotated[
        str | None, choice("--code-schedule", ("layered", "flooding"), "The decoder's schedule; layered unless given.")
    ] = None
    code_lifting: Annotated[int | None, count("The code's file is a bare table of shifts of this size.")] = None
    code_variable: Annotated[str | None, typer.Option(metavar="NAME", help="Which array of the code's file.")] = None
    no_interleave: Annotated[bool, typer.Option("--no-interleave", help="Send codewords without interleaving.")] = False
    scramble: Annotated[
        bool, typer.Option("--scramble", help="Invert each user's coded bits by a fixed sequence, as IDMA needs.")
    ] = False

    def load(self) -> LDPC | None:
        """The code with its decoder's settings; None for an uncoded link."""
        if self.code is None:
            for field in fields(self):
                if getattr(self, field.name) != field.default:
                    raise UsageError(f"{flag_of(field.name)} needs --code")
            return None
        reading = _given(lifting=self.code_lifting, variable=self.code_variable)
        if reading and not Path(self.code).exists():
            raise UsageError(f"--code-{next(iter(reading))} needs a file as --code, and there is no {self.code}")
        with renamed_arguments(lifting="code_lifting", variable="code_variable", iterations="code_iterations"):
            code = named_code(self.code, **reading)
            return code.with_decoder(self.code_iterations, **_given(rule=self.code_rule, schedule=self.code_schedule))


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
