"""Reads a route's query parameters in one step.

FastAPI reads them one by one, which takes twice as long as most answers. It still gets every request that is
out of the ordinary, so the errors and warnings are its own.
"""

import inspect
from collections.abc import Callable
from typing import Any, get_args, get_origin

from pydantic import ValidationError, create_model
from starlette.datastructures import QueryParams

from pairstream.api.parameters import parameters_of


class Arguments:
    def __init__(self, endpoint: Callable[..., object]) -> None:
        """Its arguments are `Annotated` query parameters, and perhaps `warnings`."""
        signature = inspect.signature(endpoint).parameters
        self._has_warnings = "warnings" in signature
        self._is_list: dict[str, bool] = {}
        fields: dict[str, Any] = {}
        for name in parameters_of(endpoint):
            annotation = signature[name].annotation
            default = signature[name].default
            fields[name] = annotation if default is inspect.Parameter.empty else (annotation, default)
            self._is_list[name] = get_origin(get_args(annotation)[0]) is list
        self._model = create_model("Arguments", **fields)

    def read(self, parameters: QueryParams) -> dict[str, Any] | None:
        """None if one is unknown, wrong or missing, or is repeated although it takes one value."""
        given: dict[str, Any] = {}
        for name, value in parameters.multi_items():
            if self._is_list.get(name):
                given.setdefault(name, []).append(value)
            elif name in self._is_list and name not in given:
                given[name] = value
            else:
                return None
        try:
            arguments: dict[str, Any] = vars(self._model.model_validate(given))
        except ValidationError:
            return None
        return arguments | {"warnings": []} if self._has_warnings else arguments
