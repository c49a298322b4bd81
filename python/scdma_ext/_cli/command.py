"""Behaviour shared by all commands: help grouped by topic, and a notice if an option is repeated."""

from collections import Counter
from dataclasses import fields
from typing import Any

from typer.core import TyperCommand, TyperOption

from .channel_options import ChannelOptions
from .code_options import CodeOptions
from .messages import say
from .system_options import SystemOptions


def _names(group: Any) -> list[str]:
    return [field.name for field in fields(group)]


_TOPICS = {
    "Points": ["ebn0", "min_errors", "max_bits", "max_seconds"],
    "Noise": ["noise_var", "noise_variable"],
    "System": [*_names(SystemOptions), "model", "label"],
    "Channel": [*_names(ChannelOptions), "user_gains", "edge_gains", "gains_variable"],
    "Detectors": ["detector", "iterations", "damping", "half"],
    "Code": [*_names(CodeOptions), "hold_fading"],
    "Training": ["train_snr", "train_batches", "batches", "batch_size", "learning_rate"],
    "Machine": ["precision", "device", "threads", "scheduler"],
}
_TOPIC_OF = {name: topic for topic, names in _TOPICS.items() for name in names}
_TOPIC_OF_SNR = {"detect": "Noise", "train": "Training"}
_FEW_OPTIONS = 20


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, order = self.make_parser(ctx).parse_args(args=list(args))
        for option, times in Counter(order).items():
            if times > 1 and isinstance(option, TyperOption) and not (option.multiple or option.is_flag):
                say(f"{option.opts[0]} is given {times} times; using the last, {values[option.name or '']}.")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {topic: [] for topic in ("Arguments", "Options", *_TOPICS)}
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                if isinstance(parameter, TyperOption):
                    sections[self._topic_of(parameter.name or "")].append(row)
                else:  # typer would add its Python type
                    sections["Arguments"].append((parameter.metavar or "", row[1]))
        for topic, rows in sections.items():
            if rows:
                with formatter.section(topic):
                    formatter.write_dl(rows)

    def _topic_of(self, name: str) -> str:
        if len(self.params) <= _FEW_OPTIONS:
            return "Options"
        return _TOPIC_OF_SNR.get(self.name or "", "Points") if name == "snr" else _TOPIC_OF.get(name, "Options")
