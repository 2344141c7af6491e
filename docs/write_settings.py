"""Print the settings reference, from the services' own settings classes."""

from collections.abc import Iterator
from typing import get_args

from pydantic import BaseModel, SecretStr
from pydantic.fields import FieldInfo

from tender.runtime.service import find_service
from tender.runtime.settings import ServiceSettings
from tender.units import format_size, parse_size

INTRODUCTION = """# Settings

This page lists every setting, for a market's admin and an agent's operator. `make settings-doc`
writes it from the source.

Each service reads `TENDER_<SERVICE>_<NAME>` from the environment, or from `--env-file`, as in
`TENDER_GATEWAY_BID_SECONDS=10`. Write a list with commas, and anything nested as JSON or with `__`
between its parts. The local market reads the same names, in lower case, from
[`market.toml`](market-operator.md#a-market-on-one-machine).

## Clients

| Variable | Meaning |
|---|---|
| `TENDER_HOME` | Holds your cache and the local market. By default, a folder for user data. |
| `TENDER_GATEWAY`, `TENDER_API_KEY` | Another market, and your key for it. |
| `TENDER_OPERATOR_KEY` | The key that `tender operator` presents to an agent. |
| `TENDER_TLS_CA` | Certificates to trust in place of the public ones. |
| `TENDER_ALLOW_PLAINTEXT` | `1` switches TLS off, also off loopback. |
| `TENDER_DEBUG` | `1` shows a traceback in place of an error's one line. |
"""


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, SecretStr):
        value = value.get_secret_value()
    if value is None or isinstance(value, BaseModel) or value in ("", (), {}):
        return ""
    if isinstance(value, bool):
        value = str(value).lower()
    elif isinstance(value, tuple):
        value = ",".join(map(str, value))
    elif any(getattr(each, "func", None) is parse_size for each in field.metadata):
        value = format_size(value).replace(" ", "")
    return f"`{value}`"


def rows(fields: dict[str, FieldInfo], prefix: str = "") -> Iterator[str]:
    for name, field in fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        nested = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)
        yield f"| `{prefix}{name}` | {default_of(field)} | {field.description or ''} |"
        if nested:
            is_list = Ellipsis in kinds
            yield from rows(nested.model_fields, f"{prefix}{name}{'[].' if is_list else '__'}")


def page() -> str:
    shared = ServiceSettings.model_fields
    sections = {"Every service": shared}
    for name in ("gateway", "settlement", "agent", "estimator", "executor"):
        fields = find_service(name).settings.model_fields
        sections[name.capitalize()] = {k: v for k, v in fields.items() if k not in shared}
    tables = (
        "\n".join(
            [f"\n## {title}\n", "| Name | Default | Meaning |", "|---|---|---|", *rows(fields), ""]
        )
        for title, fields in sections.items()
    )
    return INTRODUCTION + "".join(tables)


if __name__ == "__main__":
    print(page(), end="")
