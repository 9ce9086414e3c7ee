"""Every page and form, with no session, a revoked one, each wrong role and each wrong scope."""

from contextlib import ExitStack

from app.console.pages.actions import ACTIONS
from tests.support.access import FORM_ROUTES, FORM_RULES, PAGE_RULES, REFUSED
from tests.support.console import Visitor
from tests.support.pools import add_pool
from tests.support.service import OPERATOR_KEY, bearer

SCOPES = ({"pools": ["south"]}, {"devices": ["b"]}, {"pools": ["south"], "devices": ["a"]})


def test_every_form_has_a_rule():
    assert set(ACTIONS) == set(FORM_RULES)


def test_every_page_and_form_holds_its_roles_and_scopes(api):
    add_pool(api)
    add_pool(api, "south", devices=["s"])
    api.ok("POST", "/v1/pools/north/jobs/daily")
    revoked = api.ok("POST", "/v1/keys", {"role": "operator"})
    with ExitStack() as stack:

        def visitor(key):
            return stack.enter_context(Visitor(api, key))

        strangers = [visitor(None), visitor(revoked["key"])]
        api.ok("DELETE", f"/v1/keys/{revoked['id']}")
        for key in ("wrong", revoked["key"], api.new_key("gateway"), api.new_key("brp")):
            strangers.append(refused := visitor(None))
            reply = refused.sign_in(key=key)
            assert reply.status_code == 403 and key not in reply.text
            refused.headers.update(bearer(key))
            refused.cookies.set("heatpool_session", key)
        elsewhere = [visitor(api.new_key("operator", **scope)) for scope in SCOPES]
        operator = visitor(OPERATOR_KEY)

        forms = [route.replace("{name}", name) for route in FORM_ROUTES for name in FORM_RULES]
        for route in {*PAGE_RULES, *forms}:
            method, path = route.format(pool_id="north", name="release").split()
            for stranger in strangers:
                assert stranger.request(method, path).headers["location"].startswith("/console/sign-in"), (
                    route
                )

        for route, (query, other_scope) in PAGE_RULES.items():
            path = route.format(pool_id="north", name="release").split()[1]
            for case, each in enumerate(elsewhere):
                reply = each.get(path, params=query, follow_redirects=True)
                assert reply.status_code == (403 if other_scope == REFUSED else 200), (route, case)
                assert other_scope == REFUSED or "north" not in reply.text, (route, case)
            assert operator.get(path, params=query, follow_redirects=True).status_code == 200, route

        for name, fields in FORM_RULES.items():
            for case, each in enumerate(elsewhere):
                reply = each.act(name, **fields)
                if name == "upload-measurements":  # a file may span pools, so each row is refused alone
                    assert "Stored 0 readings" in (page := each.after(reply)) and "scope" in page
                    continue
                assert reply.status_code == 403 and "scope" in reply.text, (name, case)
            operator.after(operator.act(name, **fields))
        assert api.get("/v1/devices/a").status_code == 404
        assert operator.act("erase", device="b", again="a").status_code == 422
        page = operator.page("/console/device", id="b")
        assert "/console/device/export?id=b" in page and "/console/actions/erase?device=b" in page
