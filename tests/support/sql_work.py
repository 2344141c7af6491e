"""SQL tasks with a session or an export."""

from tests.support.executor import sql_task


def pairs(values):
    return [{"name": name, "value": value} for name, value in dict(values).items()]


def session_task(name, query, *reads, settings=(), definitions=(), variables=()):
    task = sql_task(name, query, *reads, *dict(variables).values())
    session = task.sql.session
    session.MergeFrom(
        type(session)(settings=pairs(settings), definitions=definitions, variables=pairs(variables))
    )
    return task


def export_task(name, query, *reads, file, **options):
    task = sql_task(name, query, *reads)
    task.sql.export.MergeFrom(type(task.sql.export)(file=file, options=pairs(options)))
    return task


def files_below(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}
