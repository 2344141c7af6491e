"""`rediss://`, against a real Redis whose certificate is a private authority's, for 127.0.0.1."""

import pytest
import redis
from kombu.exceptions import OperationalError

from tender.cli import foreground
from tender.embedded.home import Home
from tender.errors import BadInput, WrongState
from tender.runtime.workers import make_app, working
from tests.support.certificates import write_certificates
from tests.support.servers import Redis


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    return write_certificates(folder / "ours"), write_certificates(folder / "other")[0]


@pytest.fixture(scope="module")
def port(files):
    with Redis(certificates=files[0]) as server:
        yield server.port


def dial_broker(app):
    with app.connection_for_write() as connection:
        connection.ensure_connection(max_retries=0)


def dial_backend(app):
    app.backend.client.ping()


@pytest.mark.parametrize("dial", [dial_broker, dial_backend])
@pytest.mark.parametrize(
    ("host", "query", "tls_ca", "refusal"),
    [
        ("127.0.0.1", "", None, "certificate verify failed"),
        ("127.0.0.1", "", "other", "certificate verify failed"),
        ("localhost", "", "ours", "Hostname mismatch"),
        ("localhost", "?ssl_ca_certs={ours}", None, "Hostname mismatch"),
        ("127.0.0.1", "?ssl_ca_certs={other}", "ours", "certificate verify failed"),
        ("127.0.0.1", "?ssl_cert_reqs=CERT_REQUIRED", "ours", None),
        ("localhost", "?ssl_check_hostname=no", "ours", None),
        ("localhost", "?ssl_cert_reqs=none", None, None),
    ],
)
def test_the_chain_and_the_name_are_checked_unless_the_url_says_otherwise(
    port, files, dial, host, query, tls_ca, refusal
):
    authorities = {"ours": files[0][0], "other": files[1]}
    url = f"rediss://{host}:{port}/0{query.format(**authorities)}#tenant"
    with make_app("tls", url, authorities.get(tls_ca), results=True) as app:
        if refusal:
            with pytest.raises((OperationalError, redis.ConnectionError), match=refusal):
                dial(app)
        else:
            dial(app)


def test_a_task_and_its_result_travel_with_nothing_but_tls_ca(port, files):
    app = make_app("tls", f"rediss://127.0.0.1:{port}/0", files[0][0], results=True)

    @app.task(name="answer", shared=False)
    def answer():
        return 42

    with working(app, 1):
        assert app.send_task("answer").get(30, interval=0.01) == 42


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("ssl_cert_reqs=requierd", "required, optional or none"),
        ("ssl_cert_req=none", "no option called ssl_cert_req"),
        ("ssl_min_version=new", "cannot be 'new'"),
        ("ssl_ca_certs=/no/such.pem", "/no/such.pem: cannot read"),
    ],
)
def test_a_mistake_in_the_url_is_named_and_never_switches_the_checks_off(query, cause):
    with pytest.raises(BadInput, match=cause):
        make_app("tls", f"rediss://127.0.0.1:1/0?{query}")


def test_up_checks_redis_as_each_service_will(port, files, cli, monkeypatch):
    def stop_here():
        raise WrongState("past the check")

    monkeypatch.setattr(foreground, "stop_on_signals", stop_here)
    url, authority = f"rediss://127.0.0.1:{port}/0", files[0][0]
    (Home.locate().path / "market.toml").write_text(f"[agents.solo.agent]\ntls_ca = '{authority}'")
    assert "is not trusted" in cli("up", "--redis", url).err
    assert "past the check" in cli("up", "--redis", f"{url}?ssl_cert_reqs=CERT_NONE").err
    monkeypatch.setenv("TENDER_EXECUTOR_TLS_CA", str(authority))
    assert "past the check" in cli("up", "--redis", url).err
