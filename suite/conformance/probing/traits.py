"""What a filter's author may declare of it, as attributes of its class or function."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import PositiveInt

from filterbench.errors import suggest
from filterbench.filters.protocol import Accuracy
from filterbench.models.parameters import BadKey
from filterbench.spec.schema.base import Section
from filterbench.spec.schema.validation import validate

Family = Literal["kalman", "ensemble", "particle"]


class Traits(Section):
    """None stands for what is not declared."""

    family: Family | None = None
    sizes: tuple[PositiveInt, PositiveInt] | None = None
    """n and p, if it takes only those."""
    size_parameter: str | None = None
    """The parameter that sets the number of members or particles."""
    neutral: dict[str, Any] | None = None
    """Values of parameters that turn off inflation, relaxation, localisation and jitter."""
    accuracy: Accuracy | None = None

    @classmethod
    def declared_by(cls, factory: Any, parameters: Mapping[str, Any]) -> "Traits":
        """Raises BadKey for a value that means nothing, or a name that is no parameter."""
        given = {name: getattr(factory, name, None) for name in cls.model_fields}
        # A parameter's default or a property may have such a name for reasons of its own.
        given = {
            name: value
            for name, value in given.items()
            if name not in parameters and not hasattr(value, "__get__")
        }
        found = validate(cls, given)
        named = dict.fromkeys(found.neutral or {}, "neutral")
        if found.size_parameter:
            named[found.size_parameter] = "size_parameter"
        for name, key in named.items():
            if name not in parameters:
                raise BadKey(key, f"{name!r} is no parameter; {suggest(name, parameters)}")
        return found

    def as_code(self, function: str = "") -> str:
        """A line for the body of a class, or one to follow the `function` of this name."""
        owner = f"{function}." if function else ""
        values = self.model_dump(exclude_none=True)
        line = "; ".join(f"{owner}{name} = {value!r}" for name, value in values.items())
        return line.replace("'", '"')
