"""RDS with a real PostgreSQL behind its endpoint, and the scheduler's timed deletes."""

import json
import re
from datetime import UTC, datetime

import psycopg
from moto.rds.models import rds_backends
from psycopg import sql

from tests.support.aws.calls import Refusal
from tests.support.aws.endpoint import REGION
from tests.support.aws.lives import Life
from tests.support.aws.stack import ACCOUNT

_DELETE = "arn:aws:scheduler:::aws-sdk:rds:deleteDBInstance"


class Database(Life):
    """Its master user is made with the request's password and, as on RDS, is no superuser."""

    service = "rds"

    def __init__(self, rig, name, call):
        super().__init__(rig, name, call)
        self._backend = rds_backends[ACCOUNT][REGION]
        self.set("creating")

    @property
    def dead_man_at(self):
        for schedule in self.rig.schedules():
            target = schedule["Target"]
            delete = json.loads(target["Input"])
            if (target["Arn"], delete["DbInstanceIdentifier"]) == (_DELETE, self.id):
                at = datetime.fromisoformat(schedule["ScheduleExpression"][3:-1])
                allowed = self.rig.may_delete(target["RoleArn"].rpartition("/")[2], self.id)
                return at.replace(tzinfo=UTC).timestamp() if allowed else None
        return None

    def set(self, status):
        with self.rig.lock:
            self._backend.databases[self.id].status = status

    def _live(self):
        self._dwell()
        self.rig.before_work(self)
        if self._backend.databases[self.id].status == "creating":
            self._make_user()
            self.set("available")
        self._stay()

    def _make_user(self):
        given = self.call.parameters
        user, password = sql.Identifier(given["MasterUsername"]), given["MasterUserPassword"]
        with self.rig.lock, psycopg.connect(self.rig.postgres.url(), autocommit=True) as connection:
            known = "select from pg_roles where rolname = %s"
            exists = connection.execute(known, [given["MasterUsername"]]).rowcount
            statement = f"{'alter' if exists else 'create'} role {{}} login createdb createrole"
            connection.execute(sql.SQL(f"{statement} password {{}}").format(user, password))

    def _die(self):
        self.set("deleting")
        self._dwell(dying=True)
        with self.rig.lock:
            self._backend.delete_db_instance(self.id, skip_final_snapshot=True)


class Rds:
    def __init__(self, rig):
        self._rig = rig

    def CreateDBInstance(self, call, moto):
        given, name = call.parameters, call.parameters["DBInstanceIdentifier"]
        if not (
            re.fullmatch(r"(?=.{1,63}$)[a-z](-?[a-z0-9])*", name)
            and re.fullmatch(r'[^/"@ ]{8,128}', given["MasterUserPassword"])
            and int(given["AllocatedStorage"]) >= 20
        ):
            raise Refusal("InvalidParameterValue")
        reply = moto()
        if reply.status_code == 200:
            self._rig.born(Database(self._rig, name, call))
        return self._local(reply)

    def DescribeDBInstances(self, call, moto):
        return self._local(moto())

    def DeleteDBInstance(self, call, moto):
        database = self._rig.machines.get(call.parameters["DBInstanceIdentifier"])
        if not (database and database.alive):
            raise Refusal("DBInstanceNotFound", status=404)
        if database.reason:
            raise Refusal("InvalidDBInstanceState", "It is already being deleted.")
        if call.parameters.get("SkipFinalSnapshot") != "true":
            raise Refusal("InvalidParameterCombination")
        database.end("deleted")
        return call.xml_reply()

    def DescribeOrderableDBInstanceOptions(self, call, moto):
        option = "<EngineVersion>16.4</EngineVersion><StorageType>gp3</StorageType>"
        name, retired = "OrderableDBInstanceOption", "3." in call.parameters["DBInstanceClass"]
        return call.xml_reply("" if retired else f"<{name}s><{name}>{option}</{name}></{name}s>")

    def _local(self, reply):
        """moto reports an address at amazonaws.com, which nothing may connect to."""

        def endpoint(_):
            port = self._rig.postgres.port
            return f"<Endpoint><Address>127.0.0.1</Address><Port>{port}</Port></Endpoint>"

        body = re.sub("<Endpoint>.*?</Endpoint>", endpoint, reply.get_data(True), flags=re.DOTALL)
        assert not re.search("<Address>(?!127.0.0.1<)", body)
        reply.set_data(body)
        return reply
