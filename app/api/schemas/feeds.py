"""The live feeds."""

from typing import Literal, Self

from pydantic import BaseModel, Field

from app.api.schemas.common import SpanOut, TimeOut, example
from app.service.feeds.status import FeedStatus

FeedKind = Literal["prices", "regulating", "weather"]


class SourceOut(BaseModel):
    name: str
    last_success: TimeOut | None = Field(description="Its last sound reply, which may have been empty.")
    failures: int = Field(description="In a row.")
    error: str | None
    expires: TimeOut | None = Field(description="It is not asked again before this.")


class FeedOut(BaseModel):
    model_config = example(
        {
            "kind": "prices",
            "owner": "DK1",
            "fresh": True,
            "fetching": False,
            "source": "entsoe",
            "last_try": "2024-01-31T12:00:00Z",
            "last_success": "2024-01-31T12:00:00Z",
            "next_try": "2024-01-31T13:00:00Z",
            "covered": {"start": "2023-12-17T00:00:00Z", "end": "2024-02-01T23:00:00Z"},
            "gaps": [],
            "problems": [],
            "sources": [
                {
                    "name": "entsoe",
                    "last_success": "2024-01-31T12:00:00Z",
                    "failures": 0,
                    "error": None,
                    "expires": None,
                }
            ],
        }
    )

    kind: FeedKind
    owner: str = Field(description="The zone, or for weather the pool.")
    fresh: bool = Field(description="Whether the newest data that should be known is stored.")
    fetching: bool
    source: str | None = Field(description="The source that last gave the newest data.")
    last_try: TimeOut | None
    last_success: TimeOut | None = Field(description="When data last came.")
    next_try: TimeOut | None
    covered: SpanOut | None = Field(description="What is stored, uploads included.")
    gaps: list[SpanOut] = Field(description="What is missing, from the start of the history.")
    problems: list[str] = Field(description="Those that last; each is also an alert of the pools.")
    sources: list[SourceOut] = Field(description="Those that serve this feed, first choice first.")

    @classmethod
    def of(cls, status: FeedStatus) -> Self:
        state, covered_s = status.state, status.covered_s
        return cls.model_validate(
            {
                **status.key._asdict(),
                "fresh": status.is_fresh,
                "fetching": state.is_leased,
                "source": state.source,
                "last_try": state.last_try_s,
                "last_success": state.last_success_s,
                "next_try": state.next_try_s,
                "covered": covered_s and SpanOut(start=covered_s[0], end=covered_s[1]),
                "gaps": [SpanOut(start=start_s, end=end_s) for start_s, end_s in status.gaps_s],
                "problems": status.problems,
                "sources": [
                    {
                        **vars(each),
                        "name": name,
                        "last_success": each.last_success_s,
                        "expires": each.expires_s,
                    }
                    for name, each in status.sources.items()
                ],
            }
        )
