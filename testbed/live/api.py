"""The HTTP routes. Each hands its work to the run's one thread, and waits for the answer."""

import asyncio
import secrets
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated, Literal, TypeVar

from fastapi import APIRouter, Depends, FastAPI, Response
from fastapi import Request as Call
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from fastapi_offline import FastAPIOffline
from starlette.convertors import PathConvertor, register_url_convertor

from rqsafe.scenarios.spec.schema import EventSpec, RequestSpec
from rqsafe.testbed.records.metrics import Metrics

from .bodies import describe, read_event, read_request
from .command_queue import CommandQueue, Refusal
from .live_run import LiveRun
from .prometheus import CONTENT_TYPE, render_metrics
from .views import Json

_Answer = TypeVar("_Answer")
_REQUEST = describe(
    RequestSpec, {"id": "r1", "chain": "filter > cache > forward", "budget_ms": 40, "packets": 10}
)
_EVENT = describe(EventSpec, {"event": "instance_down", "instance": "filter-1", "duration_ms": 500})
_EVENT_POLL_S, _EVENT_POLLS = 0.01, 500
_BEARER = HTTPBearer(auto_error=False)


class _AnyText(PathConvertor):
    regex = "(?s:.+)"  # An id may hold a slash, or a line break.


register_url_convertor("text", _AnyText())


def make_app(live: LiveRun, metrics: Metrics, commands: CommandQueue, token: str) -> FastAPI:
    async def authorise(given: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]) -> None:
        if not given or not secrets.compare_digest(given.credentials.encode("latin-1"), token.encode()):
            raise Refusal(401, "send the header 'Authorization: Bearer TOKEN', with this server's token")

    async def ask(work: Callable[[], _Answer]) -> _Answer:
        return await asyncio.wrap_future(commands.ask(work))

    routes = APIRouter(dependencies=[Depends(authorise)])

    @routes.post("/requests", openapi_extra=_REQUEST)
    async def submit(call: Call) -> Json:
        """Decide a request, and commit it if accepted. The same id and body again give the same answer."""
        spec, has_id = await read_request(call)
        return await ask(lambda: live.submit(spec, has_id))

    @routes.post("/preview", openapi_extra=_REQUEST)
    async def preview(call: Call) -> Json:
        """The decision that a request would get now, with its trace. Nothing is committed or recorded."""
        spec, _ = await read_request(call)
        return await ask(lambda: live.preview(spec))

    @routes.get("/requests")
    async def list_requests(state: Literal["active", "ended", "deleted", "rejected"] | None = None) -> Json:
        """The requests of this run, in the order of their arrival."""
        return await ask(lambda: live.list_requests(state))

    @routes.get("/requests/{id:text}")
    async def read(id: str) -> Json:
        """One request: its decision, its trace, and the delay that its packets have met so far."""
        return await ask(lambda: live.read(id))

    @routes.delete("/requests/{id:text}")
    async def delete(id: str) -> Json:
        """Stop a request's traffic and free its CPU and bandwidth. One that is over stays as it is."""
        return await ask(lambda: live.delete(id))

    @routes.get("/state")
    async def state() -> Json:
        """The clock, the counts, and each node, instance and link as the orchestrator knows it."""
        return await ask(live.state)

    @routes.get("/intervals")
    async def intervals() -> Json:
        """The results over time so far, as in intervals.csv."""
        return await ask(lambda: {"intervals": [row._asdict() for row in metrics.intervals(live.now_ms())]})

    @routes.post("/events", openapi_extra=_EVENT)
    async def inject(call: Call) -> Json:
        """Take a link, a node or an instance down or up, or add a surge. It answers once that is detected."""
        spec = await read_event(call)
        answer = await ask(lambda: live.inject(spec))
        for _ in range(_EVENT_POLLS):
            if await ask(lambda: live.knows(answer["known_ms"])):
                break
            await asyncio.sleep(_EVENT_POLL_S)
        return answer

    @routes.get("/metrics", response_class=Response, name="metrics")
    async def prometheus() -> Response:
        """For Prometheus."""
        state, totals = await ask(lambda: (live.state(), metrics.whole.totals()))
        return Response(render_metrics(state, totals), media_type=CONTENT_TYPE)

    app: FastAPI = FastAPIOffline(
        title="rqsafe",
        version=version("rqsafe"),
        description="A live testbed for service chains. All times are model milliseconds.",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.include_router(routes)
    app.add_exception_handler(Refusal, _refuse)
    return app


async def _refuse(call: Call, refusal: Exception) -> Response:
    status = getattr(refusal, "status", 500)
    return JSONResponse(
        {"detail": str(refusal)}, status, {"WWW-Authenticate": "Bearer"} if status == 401 else None
    )
