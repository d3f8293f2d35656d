"""Turns groups of settings into a command's flags, variables and help, so that each is declared once.

pydantic-settings and Cyclopts do this job too, but they parse the values, and ours are item names and
conditions that must arrive as typed. The first splits `--exclude "salt, coarse"` at the comma, and wants JSON
in a variable. The second splits a variable at spaces, and reads `["a"]` as JSON.
"""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

import click
from click.core import ParameterSource
from pydantic.fields import FieldInfo

from pairstream.cli.help_groups import grouped
from pairstream.common.settings import Settings, flag, is_duration, spell
from pairstream.errors import SettingsError

PASSED_ON = "pairstream.passed_on"
"""The key, in the context's `meta`, of each value that the user gave, by its variable's name."""


class Section(NamedTuple):
    """The fields of `model` that a command offers: those in `only`, or else all but those in `without`."""

    title: str
    model: type[Settings]
    only: Collection[str] = ()
    without: Collection[str] = ()
    flag_only: Collection[str] = ()
    """These read no variable, because a consumer in the same environment means something else by it."""

    def fields(self) -> dict[str, FieldInfo]:
        fields = self.model.model_fields
        return {name: fields[name] for name in self.only or fields if name not in self.without}


def command(
    most_used: tuple[str, ...], /, **sections: Section
) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command of a function, which gets each section's settings as the argument of that name.

    The settings in `most_used` come first in its help.
    """

    def decorate(function: Callable[..., None]) -> click.Command:
        made = click.command(cls=_SectionedCommand)(function)
        made.most_used = most_used
        made.sections = sections
        for section in sections.values():
            made.params += [
                _option(name, field, name not in section.flag_only)
                for name, field in section.fields().items()
            ]
        return made

    return decorate


def variable(field_name: str) -> str:
    return f"PAIRSTREAM_{field_name.upper()}"


class _SectionedCommand(click.Command):
    most_used: tuple[str, ...]
    sections: dict[str, Section]

    def invoke(self, ctx: click.Context) -> Any:
        ctx.meta[PASSED_ON] = {}
        parsed = {}
        for argument, section in self.sections.items():
            values = {name: ctx.params.pop(name) for name in section.fields()}
            given = {name: value for name, value in values.items() if value not in (None, ())}
            ctx.meta[PASSED_ON] |= {variable(name): value for name, value in given.items()}
            try:
                parsed[argument] = section.model.parse(**given)
            except SettingsError as error:
                raise SettingsError(_naming_the_source(str(error), given, ctx)) from None
        ctx.params |= parsed
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [one for one in self.get_params(ctx) if isinstance(one, click.Option)]
        records = {option.name: option.get_help_record(ctx) for option in options}
        titles = {name: section.title for section in self.sections.values() for name in section.fields()}
        groups = grouped(self.most_used, titles)
        by_title = {title: [records.pop(name) for name in names] for title, names in groups.items()}
        by_title["Other"] = list(records.values())
        for title, rows in by_title.items():
            with formatter.section(title):
                formatter.write_dl(list(filter(None, rows)), col_max=34)
        formatter.write_paragraph()
        formatter.write_text("Each flag is also a variable: --max-pairs is PAIRSTREAM_MAX_PAIRS.")


class _Text(click.types.StringParamType):
    # Values hold spaces and commas, so a repeatable flag's variable has one a line.
    envvar_list_splitter = "\n"


def _option(name: str, field: FieldInfo, has_variable: bool) -> click.Option:
    extra = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
    kinds = _kinds(field.annotation)
    text = field.description or ""
    shared: dict[str, Any] = {"envvar": variable(name) if has_variable else None, "default": None}
    if bool in kinds:
        switch = flag(name) if field.default is False else f"{flag(name)}/--no-{flag(name)[2:]}"
        return click.Option([switch, name], is_flag=True, help=text, **shared)
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    if choices:
        text += f" One of {', '.join(choices)}."
    if field.default not in (None, ()):
        text += f"  [default: {spell(name, field.default)}]"
    metavar = "N" if kinds & {int, float} else "PATH" if Path in kinds else "NAME" if choices else "TEXT"
    return click.Option(
        [*([str(extra["short"])] if "short" in extra else []), flag(name), name],
        type=_Text(),
        multiple=get_origin(field.annotation) is tuple,
        metavar=str(extra.get("metavar", "DURATION" if is_duration(name) else metavar)),
        help=text,
        **shared,
    )


def _kinds(annotation: Any) -> set[Any]:
    """The annotation, and all that it is built from."""
    parts = [] if get_origin(annotation) is Literal else get_args(annotation)
    return {annotation}.union(*(_kinds(part) for part in parts if isinstance(part, type) or get_origin(part)))


def _naming_the_source(message: str, given: Collection[str], ctx: click.Context) -> str:
    for name in given:
        if (
            message.startswith(f"{flag(name)}:")
            and ctx.get_parameter_source(name) is ParameterSource.ENVIRONMENT
        ):
            return message.replace(flag(name), variable(name), 1)
    return message
