"""What a user can say about a data file that the file does not say itself."""

from typing import Any, Literal

from pydantic import Field, field_validator

from repgym.envs.settings import Settings

# A graph's source, target and weight are a rating log's rater, rated and score.
Role = Literal["rater", "rated", "score", "time", "amount", "skip", "source", "target", "weight"]


class ReadOptions(Settings):
    """Each is detected when it is left out. A file that leaves it ambiguous is refused."""

    encoding: str | None = Field(
        default=None,
        description='The text encoding, such as "cp1250". A byte-order mark overrides it.',
    )
    separator: Literal["comma", "semicolon", "tab", "bar", "space"] | None = Field(
        default=None, description="What separates the columns."
    )
    sheet: str | None = Field(
        default=None, coerce_numbers_to_str=True, description="The sheet of a workbook to read."
    )
    columns: tuple[Role, ...] | dict[Role, str] = Field(
        default=(),
        description="What each column holds, in order, or the header's name for some of the roles.",
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark, for numbers such as 1,250."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="The order of day, month and year, for dates such as 01/02/2024."
    )
    neutral: float | None = Field(
        default=None,
        description="Scores below this are negative. Automatic: the middle of their scale.",
    )
    ids: Literal["shared", "separate"] | None = Field(
        default=None,
        description="Whether both columns of ids number the same peers, or users and items.",
    )

    @field_validator("columns", mode="before")
    @classmethod
    def _accept_without_quotes(cls, value: Any) -> Any:
        """A shell takes the quotes out of {rater="buyer"}."""
        if not isinstance(value, str):
            return value
        parts = [part.strip() for part in value.strip("{ }").split(",")]
        pairs = (part.partition("=") for part in parts)
        return {role.strip(): name.strip() for role, _, name in pairs} if "=" in value else parts

    @property
    def lists_roles(self) -> bool:
        """Whether `columns` gives a role for each column in order."""
        return bool(self.columns) and not isinstance(self.columns, dict)

    @property
    def column_names(self) -> list[str]:
        """The names of the header that `columns` mentions."""
        return [*filter(None, self.columns.values())] if isinstance(self.columns, dict) else []

    @staticmethod
    def of(given: Any) -> "ReadOptions":
        """From options, a dict of them, or None."""
        return given if isinstance(given, ReadOptions) else ReadOptions.parse(given)
