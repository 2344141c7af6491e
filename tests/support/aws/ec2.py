"""EC2 as moto lacks it: tokens, delayed states, limits, and instances that run their user data."""

import base64
import re
import time

from moto.ec2.models import ec2_backends
from moto.ec2.models.instances import StateReason

from tests.support.aws.box import Box
from tests.support.aws.calls import Refusal, json_reply
from tests.support.aws.endpoint import REGION
from tests.support.aws.lives import Life
from tests.support.aws.stack import ACCOUNT

SPOT_INTERRUPTION = "Server.SpotInstanceTermination"
_CODES = {"pending": 0, "running": 16, "shutting-down": 32, "terminated": 48}
_UNLISTED_SECONDS = 1


class Instance(Life):
    service = "ec2"

    def __init__(self, rig, name, call):
        super().__init__(rig, name, call)
        self.box = Box(rig.folder / name)
        self.spot = call.parameters.get("InstanceMarketOptions.MarketType") == "spot"
        self._model = ec2_backends[ACCOUNT][REGION].get_instance(name)
        self._set("pending")

    @property
    def dead_man_at(self):
        timers = [(at, line) for at, line in self.box.shutdowns() if "+" in line]
        if timers and self._terminates():
            return timers[-1][0] + 60 * int(timers[-1][1].split("+")[1])
        return None

    def _terminates(self):
        return self.call.parameters.get("InstanceInitiatedShutdownBehavior") == "terminate"

    def _live(self):
        self._dwell()
        self._set("running")
        self._dwell()
        stored = self.rig.client("ec2").describe_instance_attribute(
            InstanceId=self.id, Attribute="userData"
        )
        self.user_data = base64.b64decode(stored["UserData"].get("Value", ""))
        (self.box.folder / "rig" / "user-data").write_bytes(self.user_data)
        self.rig.before_work(self)
        self._finish(self.box.start(["bash", "/rig/user-data"]))
        if [line for _, line in self.box.shutdowns()[-1:]] != ["-h now"] or not self._terminates():
            self._stay()
        self._dwell()
        self._dwell()
        self.end("Client.InstanceInitiatedShutdown")

    def _die(self):
        self._set("shutting-down")
        self._dwell(dying=True)
        self._set("terminated")

    def _set(self, state):
        with self.rig.lock:
            self._model._state.name, self._model._state.code = state, _CODES[state]
            if self.reason:
                self._model.state_reason = StateReason(self.reason, self.reason)


class Ec2:
    """Each method named for an action stands before moto's own."""

    def __init__(self, rig):
        self._rig, self._by_token, self._unlisted_until = rig, {}, 0

    def RunInstances(self, call, moto):
        given, token = call.parameters, call.parameters["ClientToken"]
        if len(base64.b64decode(given.get("UserData", ""))) > 16_384 or len(token) > 64:
            raise Refusal("InvalidParameterValue", "The user data or the token is too long.")
        if token in self._by_token:
            earlier, reply = self._by_token[token]
            if earlier != given:
                raise Refusal("IdempotentParameterMismatch")
            return reply
        reply = moto()
        if made := re.search(r"<instanceId>(.*?)<", reply.get_data(as_text=True)):
            self._by_token[token] = given, reply
            self._rig.born(Instance(self._rig, made[1], call))
            self._unlisted_until = time.time() + _UNLISTED_SECONDS
        return reply

    def DescribeInstances(self, call, moto):
        """The first listing after a launch does not show it yet."""
        too_soon, self._unlisted_until = time.time() < self._unlisted_until, 0
        return call.xml_reply("<reservationSet/>") if too_soon else moto()

    def TerminateInstances(self, call, moto):
        for name in call.all(r"InstanceId\.\d+"):
            if name not in self._rig.machines:
                raise Refusal("InvalidInstanceID.NotFound")
            self._rig.machines[name].end("Client.UserInitiatedShutdown")
        return call.xml_reply()

    def GetParameter(self, call, moto):
        """Systems Manager's public parameter for the latest image."""
        if not re.search(r"/al2023-ami-kernel-default-(x86_64|arm64)$", call.parameters["Name"]):
            raise Refusal("ParameterNotFound")
        images = ec2_backends[ACCOUNT][REGION].amis.values()
        image = next(each for each in images if each.root_device_name == "/dev/xvda")
        return json_reply({"Parameter": {"Value": image.id}})

    def GetServiceQuota(self, call, moto):
        return json_reply({"Quota": {"Value": self._rig.vcpu_quota}})
