"""Text to a syntax tree, and errors that point at a place in the text."""

import functools
import itertools

import lark

from cgp import limits
from cgp.errors import InputError

_OPEN_QUOTE = "Unexpected character: this quote is never closed. A derivative is written D[x0] f."
_VALUES = ("NAME", "NUMBER", "QUOTED", "STRING")
_NESTING = {"LPAR": 1, "LSQB": 1, "RPAR": -1, "RSQB": -1}


class LanguageError(InputError):
    """A fault in a text, shown with a caret under its place."""


def error_at(text: str, position: int, message: str) -> LanguageError:
    """The error `message`, followed by the line of `text` and a caret at `position`."""
    before, after = text[:position].rpartition("\n")[2][-100:], text[position:].partition("\n")[0][:100]
    line = "".join(character if character.isprintable() else " " for character in before + after)
    return LanguageError(f"{message}\n    {line}\n    {' ' * len(before)}^")


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark.open(
        "grammar.lark",
        rel_to=__file__,
        parser="lalr",
        lexer="basic",
        start=["constraint", "expression"],
        propagate_positions=True,
    )


def parse(text: str, start: str) -> lark.Tree:
    """The tree of a "constraint" or of an "expression"."""
    limits.TEXT_LENGTH.check(len(text))
    try:
        if start == "constraint" and "\n" in text:
            _refuse_two_constraints(text)
        tree = _parser().parse(text, start=start)
    except lark.UnexpectedCharacters as error:
        if error.char in "\"'":
            raise error_at(text, error.pos_in_stream or 0, _OPEN_QUOTE) from None
        advice = "Put a name with spaces or signs between backticks, and compare with <=, >= or ==."
        raise error_at(text, error.pos_in_stream or 0, f"Unexpected character {error.char!r}. {advice}") from None
    except lark.UnexpectedToken as error:
        position = len(text.rstrip()) if error.token.type == "$END" else error.token.start_pos or 0
        raise error_at(text, position, _explain(error, text)) from None
    limits.TEXT_NESTING.check(_depth(tree))
    return tree


def _refuse_two_constraints(text: str) -> None:
    """A text may run over several lines, but not where a line could as well begin another constraint."""
    depth, compared, doubtful = 0, False, None
    for before, token in itertools.pairwise(_parser().lex(text)):
        depth += _NESTING.get(before.type, 0)
        could_begin = before.type in (*_VALUES, "RPAR") and token.type in (*_VALUES, "LPAR", "MINUS")
        if depth == 0 and compared and could_begin and token.line != before.line:
            doubtful = token
        elif depth == 0 and token.type in ("FOR", "AND", "COMMA"):
            compared, doubtful = False, None
        elif token.type == "RELATION" and doubtful is not None:
            advice = "Give each constraint as a text of its own. To continue a line, end it with the sign."
            raise error_at(text, doubtful.start_pos or 0, f"This line may begin a second constraint. {advice}")
        compared |= token.type == "RELATION"


def _explain(error: lark.UnexpectedToken, text: str) -> str:
    token, accepted = error.token, error.accepts
    if not text.strip():
        return "The text is empty."
    if token.type == "$END":
        wanted = {"RPAR": "a closing ')'", "RSQB": "a closing ']'", "RELATION": "a comparison (<=, >= or ==)"}
        missing = next((words for name, words in wanted.items() if name in accepted), "a value")
        return f"The text ends too early: {missing} is missing."
    if token == "=":
        return "Unexpected '='. Compare with <=, >= or ==."
    if token.type in (*_VALUES, "LPAR") and "TIMES" in accepted:
        return f"Unexpected {str(token)!r}. Is a '*', a comparison or 'for' missing before it?"
    return f"Unexpected {str(token)!r}."


def _depth(tree: lark.Tree) -> int:
    """The depth of nesting, found without recursion. A sum of products within brackets is one level."""
    deepest, pending = 0, [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        depth += node.data in ("group", "call", "applied", "signed", "power")
        deepest = max(deepest, depth)
        pending += [(child, depth) for child in node.children if isinstance(child, lark.Tree)]
    return deepest


def spelling(name: lark.Tree) -> str:
    """The text of a name, without any backticks."""
    return str(name.children[0]).strip("`")


def names_in(text: str, start: str) -> set[str]:
    """Every name that a text uses."""
    return set(map(spelling, parse(text, start).find_data("name")))
