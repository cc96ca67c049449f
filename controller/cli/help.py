"""Help and usage errors in plain words. Typer's own show Python's types, such as `<list[str]>`."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import typer
from typer.core import TyperCommand, TyperGroup

from controller.cli.common import styled

_MAY_HOLD_SPACES = ("TIME", "DURATION", "DEG")

F = TypeVar("F", bound=Callable[..., Any])
Row = tuple[str, str]


class Commands(typer.Typer):
    """A set of commands, each of which gets this module's help."""

    def __init__(self, help: str, epilog: str | None = None) -> None:
        super().__init__(
            cls=_Group,
            help=help,
            epilog=epilog,
            no_args_is_help=True,
            rich_markup_mode=None,
            pretty_exceptions_enable=False,
            context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
        )

    def command(self, name: str | None = None, **options: Any) -> Callable[[F], F]:
        return super().command(name, cls=_Command, **options)


# Contexts, formatters and parameters are `Any` here: some releases of Typer take them from Click, some not.
class _Group(TyperGroup):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["COMMAND", "..."]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        rows = [
            (getattr(command, "rich_help_panel", None) or "Commands", (name, _paragraphs(command)[0]))
            for name, command in self.commands.items()
        ]
        _write(self, ctx, formatter, [*rows, *_parameters(self, ctx)])


class _Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        shown = [each for each in self.params if each.required or _is_argument(each)]
        return [
            *(_spelling(each) if each.required else f"[{_spelling(each)}]" for each in shown),
            "[OPTIONS]",
        ]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write(self, ctx, formatter, _parameters(self, ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, self._joined(args))
        except typer.BadParameter as error:
            error.message = error.message.removeprefix("Value error, ")  # pydantic's, inside Typer
            raise

    def _joined(self, args: list[str]) -> list[str]:
        """`--since 2 hours` needs no quotes, in a command where a loose word can mean nothing else."""
        if any(map(_is_argument, self.params)):
            return args
        spacious = {name for each in self.params if each.metavar in _MAY_HOLD_SPACES for name in each.opts}
        joined: list[str] = []
        for word in args:
            if len(joined) > 1 and joined[-2] in spacious and not word.startswith("-"):
                joined[-1] += f" {word}"
            else:
                joined.append(word)
        return joined


def _write(command: Any, ctx: Any, formatter: Any, rows: Iterable[tuple[str, Row]]) -> None:
    command.format_usage(ctx, formatter)
    formatter.write_paragraph()
    formatter.write_text("\n\n".join(_paragraphs(command)))
    sections: dict[str, list[Row]] = {}
    for title, row in rows:
        sections.setdefault(title, []).append(row)
    for title, section in sections.items():
        with formatter.section(styled(title, bold=True)):
            formatter.write_dl([(styled(name, fg="cyan"), text) for name, text in section])
    if command.epilog:
        formatter.write_paragraph()
        formatter.write_text(command.epilog)


def _paragraphs(command: Any) -> list[str]:
    return [" ".join(each.split()) for each in inspect.cleandoc(command.help or "").split("\n\n")]


def _parameters(command: Any, ctx: Any) -> Iterator[tuple[str, Row]]:
    for each in sorted(command.get_params(ctx), key=lambda each: not _is_argument(each)):
        if not each.hidden:
            title = "Arguments" if _is_argument(each) else each.rich_help_panel or "Options"
            yield title, (_spelling(each), " ".join(_explanation(each)))


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _spelling(parameter: Any) -> str:
    if _is_argument(parameter):
        return str(parameter.metavar)
    names = sorted((*parameter.opts, *parameter.secondary_opts), key=lambda name: name.startswith("--"))
    return f"{', '.join(names)} {parameter.metavar or ''}".strip()


def _explanation(parameter: Any) -> Iterator[str]:
    yield parameter.help or ""
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    if default is True:
        default = parameter.opts[0]
    if default:
        yield f"Default: {f'{default:g}' if isinstance(default, float) else default}."
    if parameter.envvar:
        yield f"Environment: {parameter.envvar}."
