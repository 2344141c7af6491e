"""Who may use the console, from where, and for how long."""

import ssl
from dataclasses import replace

import pytest

from tender.console.server import serving
from tender.errors import BadInput
from tender.runtime.transport import Transport
from tender.sdk.admin import Admin
from tests.support.certificates import write_certificates
from tests.support.commands import running
from tests.support.console import Visitor, console_settings, text_of, values_of
from tests.support.servers import eventually, free_port


@pytest.mark.parametrize("key", ["", "  ", "tender_wrong", "clé", "k" * 1_000])
def test_a_wrong_or_empty_key_never_borrows_the_servers_own(visit, market, monkeypatch, key):
    monkeypatch.setenv("TENDER_API_KEY", market.key)
    visitor = visit()
    assert "does not know this key" in text_of(visitor.sign_in(key))
    assert visitor.get("/jobs").status_code == 401


def test_signing_in_gives_a_new_cookie_that_scripts_cannot_read(visit, new_key):
    visitor, key = visit(), new_key()
    before = visitor.get("/").headers["set-cookie"]
    answer = visitor.sign_in(f" {key}\n")
    cookie = answer.history[0].headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie
    assert cookie != before and key not in cookie + answer.text


@pytest.mark.parametrize(
    ("then", "landing"), [("/jobs", "/jobs"), ("//console.test/jobs", "/"), ("/\\x", "/")]
)
def test_signing_in_leads_only_to_the_consoles_own_pages(visit, new_key, then, landing):
    assert visit().sign_in(new_key(), then=then).history[0].headers["location"] == landing


def test_signing_out_ends_that_session_alone(visit, new_key):
    leaving, staying, copy = visit(key := new_key()), visit(key), visit()
    copy.cookies = leaving.cookies
    leaving.submit("/sign-out")
    assert [each.get("/jobs").status_code for each in (leaving, copy, staying)] == [401, 401, 200]


def test_a_revoked_key_stops_at_once_and_what_was_typed_comes_back(visit, market):
    with Admin(market.gateway, market.operator_key) as admin:
        issued = admin.add_member("leaver")
        visitor = visit(issued.key)
        admin.revoke_key(issued.key_id)
    answer = visitor.submit("/query", sql="select 'an hour of work'")
    assert answer.status_code == 401
    assert "select 'an hour of work'" in text_of(answer)


def test_a_session_runs_out(settings, new_key):
    with serving(replace(settings, session_seconds=0)) as url, Visitor(url) as visitor:
        assert visitor.sign_in(new_key()).history[0].status_code == 303
        assert "Your session has ended" in text_of(visitor.get("/jobs"))


def test_every_form_needs_its_own_sessions_token(analyst, visit):
    table = analyst.upload("t.csv", b"n\n1\n").url.path
    forms = ["/sign-in", "/sign-out", table, f"{table}/delete", "/query", "/preferences/simple"]
    forms += ["/quotes/t/again", "/quotes/t/accept", "/jobs/c/cancel", "/operator/key"]
    forms += ["/jobs/c/dispute", "/disputes/c/overrule"]
    forms += [f"/operator/machines/{verb}" for verb in ("invite", "drain", "remove", "revoke")]
    for token in ("", "é", visit().csrf):
        answers = [analyst.post(path, data={"csrf": token}) for path in forms]
        answers.append(analyst.upload("u.csv", b"n\n1\n", csrf=token))
        assert all(a.status_code == 403 and "form is out of date" in a.text for a in answers)
    assert "u.csv" not in analyst.get("/tables").text


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"origin": "http://elsewhere.test"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, 403),
        ({"sec-fetch-site": "same-site"}, 403),
        ({"host": "elsewhere.test", "origin": "http://elsewhere.test"}, 421),
        ({"host": "localhost.elsewhere.test"}, 421),
        ({"host": "console.test", "origin": "https://console.test"}, 200),
        ({"host": "[::1]:80", "sec-fetch-site": "same-origin"}, 200),
    ],
)
def test_a_request_from_another_site_or_by_another_name_is_refused(analyst, headers, status):
    assert analyst.submit("/preferences/simple/words", headers).status_code == status


def test_another_site_may_link_to_a_page_but_not_embed_it(analyst):
    def loaded_as(kind):
        return analyst.get(
            "/jobs", headers={"sec-fetch-site": "cross-site", "sec-fetch-dest": kind}
        )

    assert [loaded_as(k).status_code for k in ("document", "iframe", "image")] == [200, 403, 403]


@pytest.mark.parametrize("path", ["/sign-in", "/healthz", "/nowhere", "/static/console.js"])
def test_every_answer_carries_the_policy(visit, path):
    policy = visit().get(path).headers["content-security-policy"]
    assert policy.startswith("default-src 'none'") and "unsafe" not in policy


def test_each_role_sees_its_own_pages(analyst, visit, market):
    seller, operator = visit(market.home.key("agent-dear")), visit(market.operator_key)
    paths = ("/tables", "/operator", "/agents")
    seen = [[each.get(path).status_code for path in paths] for each in (analyst, seller, operator)]
    assert seen == [[200, 403, 200], [403, 200, 200], [403, 403, 200]]


def test_a_market_that_is_down_is_said_to_be(tmp_path):
    settings = console_settings(f"127.0.0.1:{free_port()}", tmp_path)
    with serving(settings) as url, Visitor(url) as visitor:
        assert visitor.sign_in("tender_key").status_code == 503
        assert visitor.get("/healthz").status_code == 200


def test_off_loopback_it_needs_tls_or_to_be_told_otherwise(cli, market):
    ran = cli("console", "--listen", "0.0.0.0:0", "--gateway", market.gateway)
    assert ran.status == 2 and "needs TLS" in ran.err
    assert "Set TENDER_GATEWAY" in cli("console").err


def test_over_tls_the_cookie_is_secure(settings, new_key, tmp_path):
    authority, certificate, key = write_certificates(tmp_path)
    trust = ssl.create_default_context(cafile=authority)
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    with (
        serving(replace(settings, transport=Transport(certificate, key))) as url,
        Visitor(url, verify=trust) as visitor,
    ):
        assert "Secure" in visitor.sign_in(new_key()).history[0].headers["set-cookie"]
    mismatched = replace(settings, transport=Transport(authority, key))
    with pytest.raises(BadInput, match="not a certificate and its key"), serving(mismatched):
        pass


def test_tender_up_says_where_its_console_is_and_which_key_opens_it(tmp_path):
    log, port = tmp_path / "log", free_port()
    (tmp_path / "market.toml").write_text("[agents]\n")
    with running(
        ["tender", "up", "--port", 0, "--http-port", port], log, TENDER_HOME=tmp_path
    ) as up:
        eventually(lambda: "sign in with" in log.read_text(), 120, "the market")
        said = dict(line.split() for line in log.read_text().splitlines() if len(line.split()) == 2)
        assert said["console"] == f"http://127.0.0.1:{port}"
        with Visitor(said["console"]) as visitor, (tmp_path / said["key"]).open() as key:
            assert "Your tables" in visitor.sign_in(key.read()).text
    assert up.returncode == 0


def test_a_file_that_came_after_the_session_is_said_to_be_dropped(visit, new_key):
    analyst = visit(key := new_key())
    analyst.submit("/sign-out")
    asked = analyst.upload("t.csv", b"n\n1\n")
    carried = {name: values_of(asked, name)[0] for name in ("then", "dropped_file")}
    said = text_of(analyst.sign_in(key, **carried | {"then": "/tables"}))
    assert "Your file was not uploaded" in said and "t.csv" not in said
