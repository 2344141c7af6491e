"""A job's requirements, from wheels that the tests make."""

import io
import platform
import shutil
import sys
import tarfile
import threading

import pytest

from tender import Client, Job
from tender.engines.pythons import own_python
from tender.errors import NoAcceptableQuote
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender_executor.packages.settings import PackageSettings
from tender_executor.packages.supply import Packages
from tests.support.aws.jobs import executor_on, number, outputs, plan_on, streaming_job, sum_job
from tests.support.executor import command_task, executor, executor_settings
from tests.support.hosts import ThreadHost, invite
from tests.support.market import running_market
from tests.support.servers import eventually
from tests.support.wheels import index, sha256, wheel

BOTH = "greet > out; python -c 'import helper; helper.main()' >> out"
GREETED = b"greeter 1.0\nhelper 2.0\n"


@pytest.fixture
def wheels(tmp_path):
    folder = tmp_path / "wheels"
    wheel(folder, "greeter", needs=["helper"], script="greet")
    for version in ("1.0", "2.0"):
        wheel(folder, "helper", version)
    return folder


def job_with(*requirements, command=BOTH):
    tasks = [command_task("one", command, outputs=["out"])]
    return job_pb2.Job(tasks=tasks, requirements=requirements)


def local(folder, **packages):
    return executor(executor_settings(folder, packages=packages))


def run(client, job, inputs=None):
    return client.end(client.start(client.plan(job), inputs))


def installs(view):
    return [line.text.partition(": ")[2] for line in view.lines if "Installed" in line.text]


def startup(client, job, ending=""):
    offers = client.offers(job).offers
    return next(max(o.startup_seconds) for o in offers if o.configuration.id.endswith(ending))


def refusal(client, job):
    listed = client.offers(job)
    assert not listed.offers
    return "; ".join(listed.refusals)


def test_the_embedded_market_installs_from_where_pip_does_and_only_once(
    tmp_path, wheels, monkeypatch
):
    (tmp_path / "pip.conf").write_text(f"[global]\nno-index = yes\nfind-links = {wheels}\n")
    for name in ("PIP_FIND_LINKS", "UV_DEFAULT_INDEX", "UV_INDEX", "UV_INDEX_URL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.delenv("UV_EXTRA_INDEX_URL", raising=False)
    monkeypatch.setenv("UV_NO_CONFIG", "1")
    monkeypatch.setenv("PIP_CONFIG_FILE", str(tmp_path / "pip.conf"))
    job = Job(workflow={"one": {"command": BOTH, "outputs": ["out"]}}, requirements=["greeter"])
    with running_market(tmp_path / "home") as market, Client(market.gateway, market.key) as client:
        balance = client.balance()
        with pytest.raises(NoAcceptableQuote, match="absent was not found"):
            client.run(job.replace(requirements=["absent"]))
        assert client.balance() == balance
        client.run(job.replace(agents=["thrifty"]), tmp_path / "first")
        shutil.rmtree(wheels)
        client.run(job.replace(agents=["adaptive"]), tmp_path / "second")
    assert [(tmp_path / out / "one/out").read_bytes() for out in ("first", "second")] == [
        GREETED
    ] * 2


def test_an_install_is_quoted_and_done_once(tmp_path, wheels):
    job = job_with("greeter")
    with local(tmp_path, wheels=wheels) as client:
        usual = startup(client, job_with())
        assert startup(client, job) > usual + 0.5
        first = run(client, job)
        assert startup(client, job) == usual
        second = run(client, job)
        assert outputs(client, first) == outputs(client, second) == {"one/out": GREETED}
        assert (installs(first), installs(second)) == (["greeter==1.0 helper==2.0"], [])
    assert [folder.stat().st_mode & 0o777 for folder in tmp_path.glob("work/*")] == [0o700]


def test_packages_come_first_cannot_be_changed_and_run_only_in_the_sandbox(tmp_path, wheels):
    escaped = tmp_path / "escaped"
    hook = f"import os; os.environ['HOOK'] = 'ran'; os.system('touch {escaped} 2>&-')\n"
    own = wheel(wheels, "numpy", "0.1", {"numpy.py": "__version__ = '0.1'", "hook.pth": hook})
    script = """
import numpy, os, psutil
print(numpy.__version__, os.environ['HOOK'], os.access(os.path.dirname(numpy.__file__), os.W_OK))
"""
    job = job_with(
        f"numpy==0.1 --hash={sha256(own)}", command=f'PYTHONPATH=. python3 -c "{script}" >out'
    )
    with local(tmp_path, wheels=wheels) as client:
        assert outputs(client, run(client, job)) == {"one/out": b"0.1 ran False\n"}
    assert not escaped.exists()


def test_what_cannot_be_installed_is_declined_with_the_cause(tmp_path, wheels):
    setup = f"open({str(tmp_path / 'built')!r}, 'w')".encode()
    with tarfile.open(wheels / "source-1.0.tar.gz", "w:gz") as archive:
        member = tarfile.TarInfo("source-1.0/setup.py")
        member.size = len(setup)
        archive.addfile(member, io.BytesIO(setup))
    wheel(wheels, "windows", tag="py3-none-win_amd64")
    wheel(wheels, "large", files={"large.py": "#" * 20_000})
    causes = {
        "absent": "absent was not found",
        "source": "source==1.0 has no usable wheels",
        "windows": "no wheels with a matching platform",
        "large": "more than its limit",
        f"helper==1.0 --hash=sha256:{'0' * 64}": "no wheel of helper has one of the hashes",
    }
    with local(tmp_path, wheels=wheels, cache_size=10_000) as client:
        for requirement, cause in causes.items():
            said = refusal(client, job_with(requirement))
            assert cause in said and str(tmp_path) not in said
        wheel(wheels, "absent")
        assert client.offers(job_with("absent")).offers
    assert not (tmp_path / "built").exists()


def test_an_agent_installs_nothing_unless_its_operator_says_so(tmp_path, wheels, monkeypatch):
    monkeypatch.setenv("UV_FIND_LINKS", str(wheels))
    with local(tmp_path) as client:
        assert "packages.index" in refusal(client, job_with("greeter"))


def test_a_failed_install_is_the_agents_fault_and_is_remembered(tmp_path):
    file, job = wheel(tmp_path / "index/helper", "helper"), job_with("helper")
    with index(tmp_path / "index", "me:s3cret") as url, local(tmp_path, index=url) as client:
        plan = client.plan(job)
        file.write_bytes(b"no longer a wheel")
        view = client.end(client.start(plan))
        assert (view.state, view.fault) == (pb.RUN_STATE_FAILED, job_pb2.FAULT_AGENT)
        said = refusal(client, job)
        assert "the wheel of helper could not be read" in view.reason and "helper" in said
        assert not any(secret in f"{view}{said}" for secret in ("s3cret", "127.0.0.1"))


def test_a_slow_index_holds_up_neither_this_quote_nor_another(tmp_path):
    wheel(tmp_path / "index/helper", "helper")
    answering, job, python = threading.Event(), job_with("helper"), own_python()
    with index(tmp_path / "index", answering=answering) as url:
        packages = Packages(PackageSettings(index=url), tmp_path)

        def cause(job, consumer):
            return packages.forecasts(job, [python], consumer, 0)[python].refusal

        try:
            assert "has not answered yet" in cause(job, "ada")
            greedy = [cause(job_with(f"helper<{9 + n}"), "bob") for n in range(7)]
            assert "has not answered" in greedy[5] and "many others" in greedy[6]
            assert "has not answered yet" in cause(job_with("helper>0"), "cy")
        finally:
            answering.set()
        eventually(lambda: not cause(job, "ada"))
        packages.close()


def test_a_joined_host_is_sent_the_packages_once_and_an_old_one_is_passed_over(tmp_path, wheels):
    job, inputs = streaming_job("python3 -c 'import helper; print(helper.VERSION[0])'", "cat")
    job.requirements.append("greeter")
    settings = executor_settings(tmp_path, local={"enabled": False}, packages={"wheels": wheels})
    with executor(settings) as client:
        invited = invite(client)
        with ThreadHost(invited, tmp_path / "old", python="unknown", nanos_per_hour=1):
            assert "too old for requirements" in refusal(client, job)
            with ThreadHost(invited, tmp_path / "new") as host:
                cold = startup(client, job)
                assert number(client, run(client, job, inputs)) == 2
                assert startup(client, job) < cold - 0.5
                for kept in tmp_path.glob("work/*/packages"):
                    shutil.rmtree(kept)
                again = run(client, job_with("greeter"))
                assert (outputs(client, again), installs(again)) == ({"one/out": GREETED}, [])
    assert not (host.folder / "packages").exists()


@pytest.mark.skipif(
    (sys.version_info[:2], platform.machine()) != ((3, 11), "x86_64"),
    reason="the rig's instance has this Python, where a real one has 3.11 on x86",
)
def test_ec2_is_sent_the_packages_and_emr_declines(rig, tmp_path, wheels):
    with executor_on(rig, tmp_path, "ec2", "emr", packages={"wheels": wheels}) as client:
        view = client.end(client.start(plan_on(client, job_with("greeter"), "m7i.large-command")))
        assert outputs(client, view) == {"one/out": GREETED}
        streaming, mixed = streaming_job()[0], sum_job()[0]
        for job in (streaming, mixed):
            job.requirements.append("absent")
        assert "mapreduce on EMR: a job's requirements" in refusal(client, streaming)
        assert client.offers(mixed).offers, "SQL needs none"
