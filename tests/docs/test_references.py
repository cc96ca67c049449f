"""All that the manual points to exists: pages, anchors, commands, options, make targets and tests."""

import ast
import re
from urllib.parse import unquote

import pytest
import typer

from controller.cli.main import app
from tests.docs import pages
from tests.docs.pages import PAGES, ROOT

M3 = typer.main.get_command(app)
_MENTION = re.compile(r"(?:^|(?<!-u) |bin/)m3 ([^;&>#$\n]*)", re.M)
_OPTION = re.compile(r"(?<![\w=-])--?[a-z][\w-]*")

each_page = pytest.mark.parametrize("page", PAGES)


def quoted(page):
    return [*pages.code_spans(page), *(command.text for command in pages.commands(page))]


def options(command):
    return {"--help", "-h", *(name for each in command.params for name in each.opts + each.secondary_opts)}


def all_options(command):
    return options(command).union(*map(all_options, getattr(command, "commands", {}).values()))


def mistakes(words, command=M3):
    """In what follows `m3`. It may be cut short, have PLACEHOLDERS, or offer `one | another` subcommand."""
    if hasattr(command, "commands") and re.match(r"[a-z]", words):
        for choice in [words] if command is M3 else words.split(" | "):
            name, _, rest = choice.partition(" ")
            yield from mistakes(rest, command.commands[name]) if name in command.commands else [name]
        return
    yield from (option for option in _OPTION.findall(words) if option not in options(command))
    if not any(each.param_type_name == "argument" for each in command.params):
        yield from re.findall(r"^[a-z]\w*", words)


def wrong_mentions(texts):
    mentions = [mention.strip() for text in texts for mention in _MENTION.findall(text)]
    return [f"m3 {mention}" for mention in mentions if list(mistakes(mention))]


def test_a_wrong_mention_is_found():
    wrong = ["m3 go", "m3 goto --full", "m3 sim run | fly", "m3 stop now", "sudo m3 user list --role"]
    right = [
        "m3 init [--full]",
        "m3 sim run | truth",
        "m3 jog tilt -0.5",
        "sudo -u m3 m3 user list",
        "m3 COMMAND -h",
    ]
    assert len(wrong_mentions(wrong)) == len(wrong)
    assert wrong_mentions(right) == []


@each_page
def test_every_m3_command_that_a_page_mentions_exists(page):
    assert wrong_mentions(quoted(page)) == []


def test_every_m3_command_that_a_message_mentions_exists():
    spans = []
    for package in ("controller", "drivers", "simulator"):
        for path in (ROOT / package).rglob("*.py"):
            if "`m3 " in (source := path.read_text(encoding="utf-8")):
                texts = [node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant)]
                spans += [span for text in texts for span in re.findall(r"`(m3 [^`]*)", str(text))]
    assert len(spans) > 20
    assert wrong_mentions(spans) == []


@each_page
def test_every_option_and_make_target_that_a_page_mentions_exists(page):
    scripts = [*ROOT.glob("deploy/*.sh"), *ROOT.glob("benchmark/*.py"), ROOT / "tests/conftest.py"]
    known = all_options(M3).union(*(_OPTION.findall(path.read_text(encoding="utf-8")) for path in scripts))
    texts = quoted(page)
    assert {found[0] for text in texts if (found := _OPTION.match(text))} <= known
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(encoding="utf-8"), re.M)
    assert {found[1] for text in texts if (found := re.match(r"make (\w+)", text))} <= set(targets)


@each_page
def test_every_link_leads_somewhere(page):
    def is_sound(link):
        file, _, anchor = unquote(link).partition("#")
        target = ((ROOT / page).parent / file if file else ROOT / page).resolve()
        return target.exists() and (not anchor or anchor in pages.anchors(target))

    assert [link for link in pages.links(page) if not is_sound(link)] == []


def test_every_page_that_the_code_names_exists():
    folders = ("benchmark", "config", "controller", "deploy", "drivers", "simulator")
    files = [
        path
        for name in folders
        for path in (ROOT / name).rglob("*")
        if path.suffix in (".py", ".sh", ".toml")
    ]
    named = {
        name for path in files for name in re.findall(r"docs/[\w-]+\.md", path.read_text(encoding="utf-8"))
    }
    assert named and named <= set(PAGES)


def test_the_readme_leads_to_every_page():
    assert set(PAGES) - {link.partition("#")[0] for link in pages.links("README.md")} == {"README.md"}


@each_page
def test_no_command_escapes_the_tests(page):
    for language, text in pages.blocks(page):
        assert language not in ("bash", "console", "shell"), "Commands go in sh blocks."
        assert language == "sh" or not re.search(r"^(\$ )?(m3|make|sudo) ", text, re.M), text
    for command in pages.commands(page):
        assert not re.search("#.*(needs hardware|covered by)", command.text), (
            "Use an HTML comment: see pages.py."
        )
        if test := command.covered_by:
            assert test.startswith(("tests/", ".ci/")) and (ROOT / test).is_file(), command
