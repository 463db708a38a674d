"""Turn an expression into a closure that evaluates it on one row of terms."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from federator.expressions.environment import Environment
from federator.expressions.functions.table import FUNCTIONS, name_of
from federator.expressions.values import comparison
from federator.expressions.values.convert import jena_truth, term_of, truth, value_of
from federator.expressions.values.model import ExpressionError, Value
from federator.expressions.values.numbers import no_value
from federator.sparql import algebra as a
from federator.terms import is_variable

Closure: TypeAlias = Callable[[Sequence[str], Environment], Value]

# A long expression looks at the clock at every so many of its calls.
_CALLS_PER_CHECK = 8


def compile_term(
    expression: a.Expression, variables: Sequence[str], jena: bool
) -> Callable[[Sequence[str], Environment], str]:
    """A function from a row with these variables to the expression's term; unbound on an error.

    `jena` follows Jena where it departs from the standard. EXISTS must have been taken out.
    """
    evaluate = _Compiler(variables, jena).compile(expression)

    def term(row: Sequence[str], environment: Environment) -> str:
        try:
            return term_of(evaluate(row, environment))
        except ExpressionError:
            return ""

    return term


def compile_condition(
    expression: a.Expression, variables: Sequence[str], jena: bool
) -> Callable[[Sequence[str], Environment], bool]:
    """As `compile_term`, but the function tells whether a FILTER keeps the row."""
    evaluate = _Compiler(variables, jena).compile(expression)

    def holds(row: Sequence[str], environment: Environment) -> bool:
        try:
            value = evaluate(row, environment)
            return value is True or (value is not False and jena_truth(value))
        except ExpressionError:
            return False

    return holds


class _Compiler:
    def __init__(self, variables: Sequence[str], jena: bool) -> None:
        self._columns = {variable: column for column, variable in enumerate(variables)}
        self._jena = jena
        self._truth = jena_truth if jena else truth
        self._calls = 0

    def compile(self, expression: a.Expression) -> Closure:
        if isinstance(expression, str):
            return self._term(expression)
        assert isinstance(expression, a.Call)
        closure = self._call(expression)
        self._calls += 1
        return closure if self._calls % _CALLS_PER_CHECK else _timed(closure)

    def _term(self, term: str) -> Closure:
        if not is_variable(term):
            constant = value_of(term)
            return lambda row, environment: constant
        if (column := self._columns.get(term)) is None:
            return no_value
        return lambda row, environment: value_of(row[column])

    def _call(self, call: a.Call) -> Closure:
        if call.name == "BOUND":
            return self._bound(call.arguments[0])
        if call.name in ("IN", "NOT IN"):
            return self._membership(call.name == "IN", *call.arguments)
        # A loop, since a comprehension would take a second stack frame for each level of nesting.
        operands = []
        for argument in call.arguments:
            operands.append(self.compile(argument))
        match call.name:
            case "&&" | "||":
                return _connective(call.name == "||", operands, self._truth)
            case "IF":
                return _conditional(self._truth, *operands)
            case "COALESCE":
                return _first_value(operands)
        function = FUNCTIONS[name_of(call.name, len(operands))]
        if not function.takes(len(operands)):
            return no_value
        apply = (self._jena and function.in_jena) or function.apply
        if function.takes_environment:
            return _applied_in_environment(apply, operands)
        return self._on_a_column(apply, call.arguments) or _applied(apply, operands)

    def _on_a_column(
        self, apply: Callable[..., Value], arguments: tuple[a.Expression, ...]
    ) -> Closure | None:
        """The commonest calls read their arguments with no closure in between."""
        first = arguments[0] if arguments else None
        if not isinstance(first, str) or (column := self._columns.get(first)) is None:
            return None
        match arguments[1:]:
            case ():
                return lambda row, environment: apply(value_of(row[column]))
            case (str(term),) if not is_variable(term):
                constant = value_of(term)
                return lambda row, environment: apply(value_of(row[column]), constant)
            case (str(variable),) if variable in self._columns:
                other = self._columns[variable]
                return lambda row, environment: apply(value_of(row[column]), value_of(row[other]))
        return None

    def _bound(self, term: a.Expression) -> Closure:
        assert isinstance(term, str)
        if (column := self._columns.get(term)) is None:
            return lambda row, environment: not is_variable(term)
        return lambda row, environment: bool(row[column])

    def _membership(self, wanted: bool, tested: a.Expression, *options: a.Expression) -> Closure:
        value = self.compile(tested)
        equals = comparison.jena_equals if self._jena else comparison.equals
        # An IRI equals only itself and is never an error, so a long list of them is a set.
        iris = {each for each in options if isinstance(each, str) and each[0] == "<"}
        others = [
            self.compile(each) for each in options if not (isinstance(each, str) and each in iris)
        ]

        def evaluate(row: Sequence[str], environment: Environment) -> bool:
            sought, failed = value(row, environment), False
            if iris and term_of(sought) in iris:
                return wanted
            for option in others:
                try:
                    if equals(sought, option(row, environment)):
                        return wanted
                except ExpressionError:
                    failed = True
            if failed:
                raise ExpressionError
            return not wanted

        return evaluate


def _timed(closure: Closure) -> Closure:
    def evaluate(row: Sequence[str], environment: Environment) -> Value:
        environment.check_time()
        return closure(row, environment)

    return evaluate


def _applied(apply: Callable[..., Value], operands: list[Closure]) -> Closure:
    match operands:
        case [only]:
            return lambda row, environment: apply(only(row, environment))
        case [left, right]:
            return lambda row, environment: apply(left(row, environment), right(row, environment))
    return lambda row, environment: apply(*[each(row, environment) for each in operands])


def _applied_in_environment(apply: Callable[..., Value], operands: list[Closure]) -> Closure:
    if len(operands) == 2:
        left, right = operands
        return lambda row, shared: apply(shared, left(row, shared), right(row, shared))
    if len(operands) <= _CALLS_PER_CHECK:
        return lambda row, shared: apply(shared, *[each(row, shared) for each in operands])

    def evaluate(row: Sequence[str], environment: Environment) -> Value:
        values, length = [], 0
        for operand in operands:  # so many strings could fill the memory before they are joined
            values.append(value := operand(row, environment))
            length += len(term_of(value))
            environment.check_length(length // 64)
        return apply(environment, *values)

    return evaluate


def _connective(decisive: bool, operands: list[Closure], truth: Callable[[Value], bool]) -> Closure:
    """`||` if true decides it, `&&` if false does. An error counts only if nothing decides."""

    def evaluate(row: Sequence[str], environment: Environment) -> bool:
        failed = False
        for operand in operands:
            try:
                value = operand(row, environment)
                if (value if type(value) is bool else truth(value)) is decisive:
                    return decisive
            except ExpressionError:
                failed = True
        if failed:
            raise ExpressionError
        return not decisive

    return evaluate


def _conditional(
    truth: Callable[[Value], bool], test: Closure, then: Closure, otherwise: Closure
) -> Closure:
    return lambda row, shared: (then if truth(test(row, shared)) else otherwise)(row, shared)


def _first_value(operands: list[Closure]) -> Closure:
    def evaluate(row: Sequence[str], environment: Environment) -> Value:
        for operand in operands:
            try:
                return operand(row, environment)
            except ExpressionError:
                pass
        raise ExpressionError

    return evaluate
