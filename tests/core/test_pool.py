from dataclasses import replace

from app.core.pool import once_per_pool
from tests.control.cases import make_pool


def test_what_is_derived_is_kept_until_the_pool_changes():
    derived_for = []

    @once_per_pool
    def cap_kw(pool):
        derived_for.append(pool.max_kw)
        return pool.cap_kw

    pool = replace(make_pool(), max_kw=3.0)

    assert [cap_kw(pool), cap_kw(pool), cap_kw(replace(pool, max_kw=2.0))] == [3.0, 3.0, 2.0]
    assert derived_for == [3.0, 2.0]
