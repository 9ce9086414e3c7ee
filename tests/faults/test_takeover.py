"""Two processes on the wall clock share one database."""

import time
from collections import Counter

import psycopg

from app.core.timegrid import SLOT_S, format_time
from tests.support.pools import add_pool
from tests.support.service import wait_until


def test_the_other_process_finishes_a_killed_one_s_job_within_the_period(start_service, serve, database_url):
    api = start_service(start=format_time(int(time.time())))  # its manual clock runs no job
    add_pool(api, "north", "ab")
    add_pool(api, "south", "cd")

    def runs(pool, outcome, **query):
        return api.ok("GET", f"/v1/pools/{pool}/jobs", outcome=outcome, **query)["items"]

    with psycopg.connect(database_url) as obstacle, psycopg.connect(database_url, autocommit=True) as db:
        # North's dispatch writes this row after its schedules, and waits there.
        obstacle.execute("INSERT INTO pool_summaries VALUES ('north', 0, '{}')")

        def held_up():
            query = "SELECT application_name, pid FROM pg_stat_activity WHERE %s = ANY(pg_blocking_pids(pid))"
            return dict(db.execute(query, [obstacle.info.backend_pid]))

        processes = {
            name: serve(HEATPOOL_DATABASE_URL=f"{database_url}&application_name={name}") for name in "AB"
        }
        (victim,) = wait_until(held_up)
        wait_until(lambda: runs("south", "succeeded", job="dispatch"))  # a job that hangs stops no other pool
        processes.pop(victim).kill()
        killed_s = time.monotonic()
        ((name, survivor),) = processes.items()

        # The survivor takes the job up. It then loses its connection too, and tries again.
        db.execute("SELECT pg_terminate_backend(%s)", [wait_until(lambda: held_up().get(name))])
        wait_until(lambda: runs("north", "failed"))
        assert runs("north", "succeeded", job="dispatch") == []
        obstacle.rollback()

    wait_until(lambda: all(runs("north", "succeeded", job=job) for job in ("dispatch", "settle")))
    assert time.monotonic() - killed_s < SLOT_S
    schedules = api.ok("GET", "/v1/schedules", pool="north")["items"]
    assert min(item["valid_until"] for item in schedules) > format_time(int(time.time()))
    for pool in ("north", "south"):
        slots = Counter((run["job"], run["slot"]) for run in runs(pool, "succeeded"))
        assert {job for job, _ in slots} >= {"hourly", "bids", "dispatch", "settle"}
        assert set(slots.values()) == {1}

    survivor.api()
    survivor.terminate()
    assert survivor.wait() == 0
