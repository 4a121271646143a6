"""The types of numbers that may be read from a file."""

from typing import Annotated

from pydantic import AllowInfNan, BeforeValidator, Strict

Number = Annotated[float, Strict(), AllowInfNan(False)]
# MATLAB, R and pandas write whole numbers with a point.
Count = Annotated[int, Strict(), BeforeValidator(lambda n: int(n) if type(n) is float and n % 1 == 0 else n)]
