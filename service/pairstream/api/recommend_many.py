"""`POST /recommend/many`, for a page of products or a mailing. Alike requests are ranked in one call."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Annotated

import msgspec
from fastapi import APIRouter, Depends, Request, Response
from pydantic import ValidationError

from pairstream.api.feed import Feed, Served
from pairstream.api.parameters import unknown_names
from pairstream.api.recommend import RecommendRequest, answer_each, read_body
from pairstream.api.responses import Failure, FastJSON, Refusal, refusal
from pairstream.common.settings import as_keywords
from pairstream.errors import SettingsError
from pairstream.mining.queries.answers import Recommendations

MAX_REQUESTS = 1000
# For all of a call's requests together, which could otherwise hold a core for an hour.
MAX_TOTALS = {"k": 100_000, "item": 100_000, "exclude": 1_000_000, "where": 10_000}

# Decodes a list's first entries and passes over the rest, so a list that is far too long takes no memory.
_FirstRequests = msgspec.defstruct(
    "_FirstRequests", [(f"at_{at}", msgspec.Raw, None) for at in range(MAX_REQUESTS + 1)], array_like=True
)
_SHARED_FIELDS = [name for name in RecommendRequest.model_fields if name != "item"]


class _Body(msgspec.Struct, forbid_unknown_fields=True):
    requests: _FirstRequests  # type: ignore[valid-type]


@dataclass(frozen=True)
class ManyRecommendations:
    answers: list[Recommendations]
    """In the order of the requests."""


class _RefusedError(Exception):
    def __init__(self, place: list[str | int], cause: str, kind: str = "value_error") -> None:
        self.response = refusal(["body", *place], cause, kind)


def recommend_many_routes(feed: Feed) -> APIRouter:
    router = APIRouter(tags=["Answers"])
    requests = {"type": "array", "items": RecommendRequest.model_json_schema(), "maxItems": MAX_REQUESTS}
    schema = {
        "type": "object",
        "properties": {"requests": requests},
        "required": ["requests"],
        "additionalProperties": False,
    }

    @router.post(
        "/recommend/many",
        response_model=ManyRecommendations,
        responses={413: {"model": Failure}, 422: {"model": Refusal}},
        openapi_extra={
            "requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}
        },
    )
    def recommend_many(request: Request, body: Annotated[bytearray, Depends(read_body)]) -> Response:
        """Up to 1,000 requests, each answered as by POST /recommend, and all from the same counts."""
        try:
            asked = _validated(_split(body))
            answers = _answered(feed.served(), asked)
        except _RefusedError as error:
            return error.response
        of_url = (
            ["The parameters in the URL were ignored. Give them in each request."]
            if request.url.query
            else []
        )
        fields = RecommendRequest.model_fields
        for at, one in enumerate(asked):
            if warnings := unknown_names(one.model_extra or (), fields, "field") + of_url:
                answers[at] = replace(answers[at], warnings=warnings)
        return FastJSON(ManyRecommendations(answers))

    return router


def _split(body: bytearray) -> list[msgspec.Raw]:
    try:
        first = msgspec.json.decode(body.removeprefix(b"\xef\xbb\xbf"), type=_Body).requests
    except msgspec.ValidationError as error:
        raise _RefusedError([], f'Send {{"requests": [...]}} and nothing else. {str(error)[:200]}') from None
    except (ValueError, RecursionError) as error:
        raise _RefusedError([], f"Invalid JSON: {error}", "json_invalid") from None
    requests = [one for one in msgspec.structs.astuple(first) if one is not None]
    if len(requests) > MAX_REQUESTS:
        raise _RefusedError(["requests"], f"Send at most {MAX_REQUESTS:,} requests at once", "too_long")
    return requests


def _validated(requests: list[msgspec.Raw]) -> list[RecommendRequest]:
    asked = []
    totals: Counter[str] = Counter()
    for at, text in enumerate(requests):
        try:
            asked.append(RecommendRequest.model_validate_json(bytes(text)))
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
            raise _RefusedError(["requests", at, *first["loc"]], first["msg"], first["type"]) from None
        for name, most in MAX_TOTALS.items():
            value = getattr(asked[-1], name)
            totals[name] += value if isinstance(value, int) else len(value)
            if totals[name] > most:
                cause = f"With this request, `{name}` adds up to more than {most:,}. Send fewer at once"
                raise _RefusedError(["requests", at, name], cause, "too_long")
    return asked


def _answered(served: Served, asked: list[RecommendRequest]) -> list[Recommendations]:
    alike: dict[bytes, list[int]] = defaultdict(list)
    for at, one in enumerate(asked):
        alike[msgspec.json.encode([getattr(one, name) for name in _SHARED_FIELDS])].append(at)
    answers: dict[int, Recommendations] = {}
    for places in alike.values():
        try:
            answers.update(zip(places, answer_each(served, [asked[at] for at in places]), strict=True))
        except SettingsError as error:
            flag, _, cause = str(error).partition(": ")
            raise _RefusedError(["requests", places[0], as_keywords(flag)], cause) from None
    return [answers[at] for at in range(len(asked))]
