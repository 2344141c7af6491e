"""Stands between callers and moto: it checks and records each call, and injects faults."""

import io
import json
import re
import socket
import threading
import time
import traceback
from collections import Counter
from contextlib import contextmanager, suppress
from datetime import datetime

import boto3
from werkzeug import Request, Response

from tests.support.aws import endpoint, policy, pricing
from tests.support.aws.calls import Call, Refusal
from tests.support.aws.ec2 import Ec2
from tests.support.aws.emr import Emr
from tests.support.aws.rds import Rds
from tests.support.aws.stack import Stack

OWNER = "owner"
"""The access key of the account's owner, whose calls are neither checked nor recorded."""
_S3_TURN = threading.Lock()
"""moto closes an object that is replaced or deleted, even while another thread reads it."""
_LOOKS = {"DescribeInstances": "ec2", "DescribeDBInstances": "rds", "DescribeCluster": "emr"}
_TAG = re.compile(r"[\w .:/=+@-]{0,256}")


class Rig:
    """A caller whose access key is not a role's name has the template's `WorkerRole`."""

    def __init__(self, folder):
        self.folder, self.lock, self.machines = folder, threading.RLock(), {}
        self._moto, self._clients = endpoint.moto_application(), {}
        self._services = [each(self) for each in (Ec2, Rds, Emr, pricing.Pricing)]
        self._session = boto3.Session("dummy", "dummy", region_name=endpoint.REGION)
        self._restore()

    @contextmanager
    def serving(self):
        with endpoint.serving(self._application) as self.url:
            self.stack = Stack(self.client)
            yield self

    @contextmanager
    def fresh(self, postgres):
        """One test's use, in a new bucket. It fails on any breach, and on a machine left behind."""
        self._restore()
        self.postgres, self.bucket = postgres, f"tender-{time.time_ns()}"
        self.client("s3").create_bucket(Bucket=self.bucket)
        self.stack.use_bucket(self.bucket)
        self.roles = {r: self.stack.statements(r) for r in ("WorkerRole", "NodeRole")}
        try:
            yield self
        finally:
            left = self.live()
            self.end_all()
        assert not self.breaches, "\n".join(self.breaches)
        assert not left, f"left running: {[each.id for each in left]}"

    def end_all(self):
        self.dwell_seconds = 0
        for machine in list(self.machines.values()):
            machine.end("USER_REQUEST: the test is over")
            machine.seen()
            machine.join()

    def _restore(self):
        self.calls, self.breaches, self.machines = [], [], {}
        self.products, self.spot_history, self.vcpu_quota = pricing.usual_products(), [], 256
        self.dwell_seconds, self.lockstep_seconds = 0.3, 0
        self._old_links = (0, 0)
        self.before_work = lambda machine: None
        self._faults, self._counts = [], Counter()

    def client(self, service, key=OWNER):
        with self.lock:
            if (service, key) not in self._clients:
                self._clients[service, key] = self._session.client(
                    service, endpoint_url=self.url, aws_access_key_id=key, aws_secret_access_key="x"
                )
            return self._clients[service, key]

    def settings(self, *services, **changes):
        """The executor's `aws`: the template's own output, on few machines and short timers."""
        given = json.loads(self.stack.output("Settings"))
        quick = {"startup_seconds": [1, 2]}
        own = {
            "ec2": quick | {"machines": ["m7i.large"], "spot": False},
            "rds": quick | {"machines": ["db.m5.large"], "sslmode": "disable"},
            "emr": quick | {"machines": ["m5.xlarge"], "workers": [1]},
        }
        sections = {name: given.pop(name) | own[name] | changes.pop(name, {}) for name in own}
        timers = {"poll_seconds": 0.1, "settle_seconds": 3}
        return given | timers | {name: sections[name] for name in services} | changes

    def live(self):
        return [machine for machine in list(self.machines.values()) if machine.alive]

    def born(self, machine):
        attempt = machine.tags.get("tender:attempt")
        if attempt and any(other.tags.get("tender:attempt") == attempt for other in self.live()):
            self.breaches.append(f"two machines are live for {attempt}")
        self.machines[machine.id] = machine
        machine.begin()

    def schedules(self):
        scheduler, group = self.client("scheduler"), self.stack.values["Schedules"]
        names = (each["Name"] for each in scheduler.list_schedules(GroupName=group)["Schedules"])
        return [scheduler.get_schedule(Name=name, GroupName=group) for name in names]

    def may_delete(self, role, database):
        call = Call(role, "rds", "DeleteDBInstance", {"DBInstanceIdentifier": database})
        (need,) = policy.needs(call, self.stack.values, dict)
        return policy.allows(self.stack.statements(role), need)

    def refuse(self, action, code, status=400, times=1, when=lambda call: True):
        """Answer the next calls of `action` with an error."""
        left = iter(range(times))

        def fault(call, _number, carry_out):
            if call.action == action and when(call) and next(left, None) is not None:
                raise Refusal(code, f"{code} for account 123456789012", status)
            return carry_out()

        self._faults.append(fault)

    def lose_reply(self, point, then=lambda: None, late_seconds=0):
        """At the call `(caller, action, number)`: carry it out, call `then`, and hang up.

        With `late_seconds` it hangs up first. Gives an event that is set once it has happened.
        """
        happened = threading.Event()

        def fault(call, number, carry_out):
            if (_who(call), call.action, number) != point:
                return carry_out()
            if late_seconds:
                threading.Timer(late_seconds, carry_out).start()
            else:
                carry_out()
            then()
            happened.set()
            return None

        self._faults[:], self._counts = [fault], Counter()
        return happened

    def expire_links_soon(self, seconds):
        """Let the credentials behind every link so far run out."""
        self._old_links = (time.time(), time.time() + seconds)

    def points(self):
        """Each recorded call as `lose_reply` names it."""
        counts, points = Counter(), []
        for call in self.calls:
            counts[_who(call), call.action] += 1
            points.append((_who(call), call.action, counts[_who(call), call.action]))
        return points

    def _application(self, environ, start_response):
        request = Request(environ, populate_request=False)
        call, body = Call.of(request), request.get_data()

        def moto():
            replayed = environ | {"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body))}
            return Response.from_app(self._moto, replayed, buffered=True)

        try:
            reply = self._answer(call, moto)
        except Refusal as refusal:
            reply = call.refused(refusal)
        except Exception:
            self.breaches.append(traceback.format_exc())
            raise
        if reply is None:
            with suppress(OSError):
                environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
            reply = Response(status=500)
        reply.automatically_set_content_length = False
        return reply(environ, start_response)

    def _answer(self, call, moto):
        def carry_out():
            try:
                return self._carry_out(call, moto)
            except Refusal as refusal:
                return call.refused(refusal)

        if call.caller == OWNER:
            return carry_out()
        with self.lock:
            self.calls.append(call)
            self._counts[_who(call), call.action] += 1
            number = self._counts[_who(call), call.action]
        self._check(call)
        for fault in self._faults:
            carry_out = (lambda f, inner: lambda: f(call, number, inner))(fault, carry_out)
        return carry_out()

    def _carry_out(self, call, moto):
        if call.service == "s3":
            with _S3_TURN:
                return moto()
        watched = [each for each in self.live() if each.service == _LOOKS.get(call.action)]
        for machine in watched:
            machine.catch_up(self.lockstep_seconds)
        own = next(
            (getattr(s, call.action) for s in self._services if hasattr(s, call.action)), None
        )
        with self.lock:
            reply = own(call, moto) if own else moto()
        for machine in watched:
            machine.seen()
        return reply

    def _check(self, call):
        def tags_of(name):
            return getattr(self.machines.get(name), "tags", {})

        statements = self.roles.get(call.caller, self.roles["WorkerRole"])
        for need in policy.needs(call, self.stack.values, tags_of):
            if not policy.allows(statements, need):
                self.breaches.append(f"{call.caller} is not allowed {need}")
                raise Refusal("AccessDenied", f"Not authorized to perform {need.action}", 403)
        if len(call.tags) > 50 or not all(map(_TAG.fullmatch, [*call.tags, *call.tags.values()])):
            raise Refusal("InvalidParameterValue", "A tag is not allowed.")
        if call.by_link:
            signed = datetime.fromisoformat(call.parameters["X-Amz-Date"]).timestamp()
            signed_before, dead_at = self._old_links
            expiry = signed + int(call.parameters["X-Amz-Expires"])
            if time.time() > (dead_at if signed < signed_before else expiry):
                raise Refusal("AccessDenied", "Request has expired", 403)


def _who(call):
    return "link" if call.by_link else call.caller
