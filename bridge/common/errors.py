"""Faults that the user can mend, as opposed to bugs."""

from bridge.common.text import printable

MAX_LISTED = 50


class UserError(Exception):
    """One line per problem, each with its cause and remedy. Shown without a traceback."""

    def __init__(self, *problems: str) -> None:
        self.problems = [printable(problem, 1000) for problem in problems[:MAX_LISTED]]
        if len(problems) > MAX_LISTED:
            self.problems.append(f"... and {len(problems) - MAX_LISTED} more problems")
        super().__init__("\n".join(self.problems))


class ExhaustedError(UserError):
    """The machine has no thread or memory left for a job, or its disk does not answer. Only that job fails."""


class StoppingError(UserError):
    """The service takes no requests just now."""

    def __init__(self) -> None:
        super().__init__("the bridge is starting or stopping; try again")
