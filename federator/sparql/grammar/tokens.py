"""Reading tokens one by one, and syntax errors that name the place."""

from typing import NoReturn

from msgspec import Struct

from federator.sparql.deadline import Deadline
from federator.sparql.grammar.limits import check_algebra, check_brackets
from federator.sparql.grammar.unsupported import unsupported_syntax
from federator.sparql.lexer import END, UNREADABLE, offset_of, syntax_error, tokenize

_SHOWN_CHARACTERS = 40
TOKENS_BETWEEN_CHECKS = 256


class TokenStream:
    """The tokens of a text, and the index `at` of the next one to read."""

    def __init__(self, text: str, deadline: Deadline) -> None:
        self.text, self.tokens = tokenize(text, deadline)
        self.at = 0
        self.deadline = deadline
        self.check_at = TOKENS_BETWEEN_CHECKS
        check_brackets(self.tokens)

    def keep_time(self) -> None:
        """Check the deadline. Every loop over tokens calls this once `at` passes `check_at`."""
        self.check_at = self.at + TOKENS_BETWEEN_CHECKS
        self.deadline.check()

    def check_depth_of(self, root: Struct) -> None:
        """Raise LimitExceeded if this part of the algebra is too deep to recurse into."""
        check_algebra(root, len(self.tokens), self.deadline)

    def peek(self) -> str:
        """The next token, in the upper case that keywords are compared in."""
        return self.tokens[self.at].upper()

    def accept(self, token: str) -> bool:
        """Consume the next token if it is this one, and say whether it was."""
        if self.at > self.check_at:
            self.keep_time()
        if self.tokens[self.at].upper() == token:
            self.at += 1
            return True
        return False

    def expect(self, token: str) -> None:
        """Consume the next token, which must be this one."""
        if self.tokens[self.at].upper() != token:
            self.unexpected(token if token.isalpha() else f"'{token}'")
        self.at += 1

    def expect_end(self) -> None:
        """Fail unless every token has been read."""
        if self.tokens[self.at] != END:
            self.unexpected("the end of the text")

    def unexpected(self, wanted: str) -> NoReturn:
        """Raise a syntax error that says what was wanted, and what stands there instead."""
        token = self.tokens[self.at]
        if token == END:
            self.fail(f"expected {wanted}, found the end of the text")
        offset = offset_of(self.text, self.at, self.deadline)
        previous, following = self.tokens[self.at - 1], self.tokens[self.at + 1]
        if reason := unsupported_syntax(previous, token, following, self.text[offset : offset + 2]):
            self.fail(reason)
        if token == UNREADABLE:
            character = self.text[offset : offset + 1]
            if character in ("'", '"'):
                self.fail("a string is not closed, or has an invalid escape")
            self.fail(f"unexpected character {character!r}")
        self.fail(f"expected {wanted}, found {token[:_SHOWN_CHARACTERS]!r}")

    def fail(self, reason: str, at: int | None = None) -> NoReturn:
        """Raise a syntax error at the token with index `at`, by default the next one."""
        raise syntax_error(
            reason, self.text, offset_of(self.text, self.at if at is None else at, self.deadline)
        )

    def forbid(self, reason: str, at: int | None = None) -> None:
        """Fail on something that breaks a rule but whose meaning is plain. Log mining goes on."""
        self.fail(reason, at)

    def between_keys(self) -> None:
        """Read what separates the keys of GROUP BY or ORDER BY: in the standard, nothing."""
