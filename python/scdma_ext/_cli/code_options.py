"""The options that describe a coded link."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from .._coding import LDPC, named_code
from .._formats.signatures import LAYOUTS
from .._messages import renamed_arguments
from .column_lists import parse_columns
from .messages import UsageError, flag_of
from .options import choice, count

_RENAMED = ("lifting", "variable", "layout", "punctured", "information", "iterations")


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
    code_layout: Annotated[
        str | None,
        choice("--code-layout", LAYOUTS, "The code's file lists each check's columns, or row-column pairs."),
    ] = None
    code_punctured: Annotated[
        str | None, typer.Option(metavar="LIST", help="The columns that are not sent, from 0, such as 0:15,40.")
    ] = None
    code_information: Annotated[
        str | None, typer.Option(metavar="LIST", help="The columns that hold the message, from 0 and in its order.")
    ] = None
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
        reading = _given(lifting=self.code_lifting, variable=self.code_variable, layout=self.code_layout)
        if reading and not Path(self.code).exists():
            raise UsageError(f"--code-{next(iter(reading))} needs a file as --code, and there is no {self.code}")
        columns = {
            name: parse_columns(text, f"--code-{name}")
            for name, text in _given(punctured=self.code_punctured, information=self.code_information).items()
        }
        with renamed_arguments(**{name: f"code_{name}" for name in _RENAMED}):
            code = named_code(self.code, **reading, **columns)
            return code.with_decoder(self.code_iterations, **_given(rule=self.code_rule, schedule=self.code_schedule))


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
