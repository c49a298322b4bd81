"""Options that belong together reach a command as one dataclass."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

Command = Callable[..., None]


def with_groups(*, without: tuple[str, ...] = (), **annotations: Any) -> Callable[[Command], Command]:
    """Show typer the fields of each parameter that is a dataclass, each as an option of its own.

    The fields named in `without` are not offered as options, and keep their defaults. `annotations` replaces the type
    annotations of the fields that it names.
    """

    def expand(command: Command) -> Command:
        shown: list[inspect.Parameter] = []
        groups: dict[str, tuple[Any, list[str]]] = {}
        for name, parameter in inspect.signature(command).parameters.items():
            if dataclasses.is_dataclass(group := parameter.annotation):
                fields = [field for field in dataclasses.fields(group) if field.name not in without]
                groups[name] = group, [field.name for field in fields]
                shown += [
                    parameter.replace(name=f.name, default=f.default, annotation=annotations.get(f.name, f.type))
                    for f in fields
                ]
            else:
                shown.append(parameter)

        @functools.wraps(command)
        def expanded(**given: Any) -> None:
            for name, (group, fields) in groups.items():
                given[name] = group(**{field: given.pop(field) for field in fields})
            command(**given)

        keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in shown]
        expanded.__dict__["__signature__"] = inspect.Signature(keywords)
        expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
        return expanded

    return expand
