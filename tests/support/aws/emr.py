"""EMR whose clusters run the steps that they were given, and end as those say."""

import gzip
import re
import time
from datetime import UTC, datetime

from moto.emr.models import emr_backends

from tests.support.aws.box import Box
from tests.support.aws.calls import Refusal, json_reply
from tests.support.aws.endpoint import REGION
from tests.support.aws.lives import Life
from tests.support.aws.nodes import Node
from tests.support.aws.stack import ACCOUNT

ALL_DONE = "ALL_STEPS_COMPLETED: Steps completed"


class Cluster(Life):
    service = "emr"

    def __init__(self, rig, name, call):
        super().__init__(rig, name, call)
        self.node = Node(rig.url, Box(rig.folder / name), call.parameters, self._finish)
        self.failure, self.dead_man_at, self._printed = None, None, {}
        self._model = emr_backends[ACCOUNT][REGION].clusters[name]
        self._model.state = "STARTING"
        for step in self._model.steps:
            step.state, step.start_date_time = "PENDING", None

    def _live(self):
        self._dwell()
        self.rig.before_work(self)
        self._dwell()
        self._model.state = "RUNNING"
        for step in self._model.steps:
            if not self._run(step) and step.action_on_failure == "TERMINATE_CLUSTER":
                return self.end("STEP_FAILURE: Shut down as step failed")
        self._dwell()
        if self.call.parameters["Instances"].get("KeepJobFlowAliveWhenNoSteps"):
            self._stay()
        self._dwell()
        self._dwell()
        return self.end(ALL_DONE)

    def _run(self, step):
        assert step.jar == "command-runner.jar"
        step.state, step.start_date_time = "RUNNING", datetime.now(UTC)
        arguments = step.args
        if arguments[0] == "timeout":
            self.dead_man_at, arguments = time.time() + int(arguments[2]), arguments[3:]
            self._dwell()
        status, self._printed[step.id] = self.node.run(arguments)
        if status:
            self.failure = _root_cause(self._printed[step.id].decode(errors="replace"))
        with self.rig.lock:
            step.end_date_time = datetime.now(UTC)
            step.state = "FAILED" if self.failure else "COMPLETED"
        return not self.failure

    def _die(self):
        with self.rig.lock:
            self._model.state = "TERMINATING"
            for step in self._model.steps:
                step.state = {"PENDING": "CANCELLED", "RUNNING": "CANCELLED"}.get(
                    step.state, step.state
                )
        self._dwell(dying=True)
        self._ship_logs()
        clean = self.reason.startswith(("ALL_STEPS", "USER_REQUEST"))
        self._model.state = "TERMINATED" if clean else "TERMINATED_WITH_ERRORS"

    def _ship_logs(self):
        """As late as EMR may: well after a step is seen to have failed."""
        bucket, folder = self.call.parameters["LogUri"].removeprefix("s3://").split("/", 1)
        for step, printed in self._printed.items():
            key = f"{folder}/{self.id}/steps/{step}/stderr.gz"
            s3 = self.rig.client("s3", "NodeRole")
            s3.put_object(Bucket=bucket, Key=key, Body=gzip.compress(printed))


def _root_cause(printed):
    """The line that EMR might pick from a step's log."""
    lines = printed.splitlines() or ["Step failed."]
    return next((line for line in lines if re.match(r"\w+Error: ", line)), lines[-1])


class Emr:
    def __init__(self, rig):
        self._rig = rig

    def RunJobFlow(self, call, moto):
        """As on AWS, the same request twice makes two clusters."""
        for step in call.parameters.get("Steps", ()):
            jar = step["HadoopJarStep"]
            if sum(map(len, [jar["Jar"], *jar["Args"]])) > 10_240:
                raise Refusal("ValidationException", "A step is too long.")
        reply = moto()
        if reply.status_code == 200:
            self._rig.born(Cluster(self._rig, reply.get_json(force=True)["JobFlowId"], call))
        return reply

    def DescribeCluster(self, call, moto):
        document = moto().get_json(force=True)
        reason = getattr(self._rig.machines.get(call.parameters["ClusterId"]), "reason", None)
        code, _, message = (reason or "").partition(": ")
        why = {"Code": code, "Message": message} if reason else {}
        document["Cluster"]["Status"]["StateChangeReason"] = why
        return json_reply(document)

    def ListSteps(self, call, moto):
        document, cluster = (
            moto().get_json(force=True),
            self._rig.machines[call.parameters["ClusterId"]],
        )
        for status in (step["Status"] for step in document["Steps"]):
            if status["State"] == "FAILED":
                status["FailureDetails"] = {"Reason": "Unknown Error.", "Message": cluster.failure}
        return json_reply(document)

    def TerminateJobFlows(self, call, moto):
        for name in call.parameters["JobFlowIds"]:
            self._rig.machines[name].end("USER_REQUEST: Terminated by user request")
        return json_reply({})

    def DescribeReleaseLabel(self, call, moto):
        if not call.parameters["ReleaseLabel"].startswith(("emr-6.", "emr-7.")):
            raise Refusal("InvalidRequestException", "The release label is not supported.")
        return json_reply(call.parameters)
