"""The options that describe a coded link."""

from dataclasses import dataclass, fields
from typing import Annotated, Any

import typer

from .._coding import LDPC, named_code
from .options import UsageError, choice


@dataclass(frozen=True, kw_only=True)
class CodeOptions:
    """Each field is named as its flag."""

    code: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|N,K", help="An LDPC code: its parity-check matrix, or the sizes of one to generate."
        ),
    ] = None
    passes: Annotated[int, typer.Option(min=1, metavar="N", help="Turns that detector and decoder take.")] = 1
    code_iterations: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The decoder's iterations in a pass. [default: 20]")
    ] = None
    code_rule: Annotated[
        str | None, choice("--code-rule", ("sum-product", "min-sum"), "The decoder's rule; sum-product unless given.")
    ] = None
    code_schedule: Annotated[
        str | None, choice("--code-schedule", ("layered", "flooding"), "The decoder's schedule; layered unless given.")
    ] = None
    code_lifting: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The code's file is a bare table of shifts of this size.")
    ] = None
    no_interleave: Annotated[bool, typer.Option("--no-interleave", help="Send each codeword in its own order.")] = False

    def load(self) -> LDPC | None:
        """The code with its decoder's settings; None for an uncoded link."""
        if self.code is None:
            for field in fields(self):
                if getattr(self, field.name) != field.default:
                    raise UsageError(f"--{field.name.replace('_', '-')} needs --code")
            return None
        reading = {} if self.code_lifting is None else {"lifting": self.code_lifting}
        settings: Any = {"rule": self.code_rule, "schedule": self.code_schedule}
        given = {name: value for name, value in settings.items() if value is not None}
        return named_code(self.code, **reading).with_decoder(self.code_iterations, **given)
