"""The page that Prometheus scrapes."""

from fastapi import Response
from fastapi.responses import PlainTextResponse
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from app.api.guard import OperatorCaller, Served, guarded_router
from app.service.monitoring import metrics

router = guarded_router("health")
router.prefix = ""  # Prometheus looks at /metrics


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(caller: OperatorCaller, service: Served) -> Response:
    """The metrics of all processes that share the database, in Prometheus's text format."""
    return Response(generate_latest(metrics.scrape(service, caller)), media_type=CONTENT_TYPE_PLAIN_0_0_4)
