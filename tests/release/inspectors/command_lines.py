"""Asks a command's own parser which command lines it takes. No verb is run.

`list PROGRAM` prints lines that the running version accepts: for each verb, every flag with each
of its choices and sample values, and every pair of flags. `refused PROGRAM` reads such lines, and
prints those that the running version refuses.
"""

import argparse
import contextlib
import functools
import io
import itertools
import json
import runpy
import sys
from pathlib import Path
from unittest import mock

# One of each form of value. An argument is tried with all that the release accepts for it.
SAMPLES = ("2", "0", "0.5", "10M", "5ms", "1%", "2x", "1M..2M", "a=b", "a.svg", "127.0.0.1:9")


class ParserFound(BaseException):
    pass


@functools.cache
def parser_of(program, first_word):
    """Start the command, and stop it as it begins to parse. It may load only the verb in hand."""

    def stop(parser, *arguments):
        raise ParserFound(parser)

    script = str(Path(sys.executable).with_name(program))
    with (
        mock.patch.object(sys, "argv", [script, first_word]),
        mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop),
    ):
        try:
            runpy.run_path(script, run_name="__main__")
        except ParserFound as found:
            return found.args[0]


def accepts(program, line):
    parser = parser_of(program, line[0])
    ignored = io.StringIO()
    with contextlib.redirect_stdout(ignored), contextlib.redirect_stderr(ignored):
        try:
            parser.parse_args(line)
        except SystemExit as stopped:
            return not stopped.code
    return True


def values_of(action):
    """An argument's choices, which a metavar like `a|b` also gives, or else the samples."""
    if action.choices:
        return [str(choice) for choice in action.choices]
    if action.type is None or action.type is Path:
        return ["a"]
    values = []
    for text in (*SAMPLES, *str(action.metavar).split("|")):
        with contextlib.suppress(argparse.ArgumentTypeError, ValueError):
            action.type(text)
            values.append(text)
    assert values, f"no sample suits {action}"
    return values


def forms_of(action):
    """Each way to write an argument, as a list of words. The first is the plainest."""
    if action.nargs == 0:
        return [[flag] for flag in action.option_strings]
    endings = [[value] for value in values_of(action)]
    if action.nargs in ("+", "*", argparse.REMAINDER):
        endings.append(endings[0] * 2)
    if action.nargs in ("?", "*"):
        endings.append([])
    if not action.option_strings:
        return endings
    return [[flag, *ending] for flag in action.option_strings for ending in endings]


def own_lines(parser):
    """Vary one argument at a time, and then pair the flags, since two may exclude each other."""
    actions = [one for one in parser._actions if not isinstance(one, argparse._SubParsersAction)]
    forms = {action: forms_of(action) for action in actions}
    needed = {one: forms[one][0] for one in actions if one.required or not one.option_strings}
    flags = [one for one in actions if one not in needed and one.dest != "help"]
    variations = [{}]
    variations += [{action: form} for action in actions for form in forms[action]]
    variations += [{a: forms[a][0], b: forms[b][0]} for a, b in itertools.combinations(flags, 2)]
    for variation in variations:
        yield [word for form in (needed | variation).values() for word in form]


def all_lines(parser):
    verbs = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            verbs = action.choices
    below = [[name, *line] for name, verb in verbs.items() for line in all_lines(verb)]
    yield from below
    for line in own_lines(parser):
        yield line
        if below:
            yield line + below[0]


if __name__ == "__main__":
    task, program = sys.argv[1:]
    if task == "list":
        lines = all_lines(parser_of(program, "--help"))
        print(json.dumps([line for line in lines if line and accepts(program, line)]))
    else:
        print(json.dumps([line for line in json.load(sys.stdin) if not accepts(program, line)]))
