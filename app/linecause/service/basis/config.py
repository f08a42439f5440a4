"""Configuration, read from `LINECAUSE_*` variables."""

import os
import re
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FilePath,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from linecause.tables.basis.limits import Limits


def _split(value: Any) -> Any:
    if isinstance(value, str):
        return tuple(item.strip() for item in value.split(",") if item.strip())
    return value


def is_service_link(value: object) -> bool:
    return isinstance(value, str) and value.startswith(("tcp://", "udp://", "sctp://"))


def _default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def _each(pattern: str, expected: str) -> AfterValidator:
    def check(items: tuple[str, ...]) -> tuple[str, ...]:
        for item in items:
            if not re.fullmatch(pattern, item):
                raise ValueError(f"{item!r} is not {expected}.")
        return items

    return AfterValidator(check)


def _url(*schemes: str) -> AfterValidator:
    def check(url: SecretStr) -> SecretStr:
        try:
            parsed = make_url(url.get_secret_value())
        except (ArgumentError, ValueError):
            parsed = None
        if parsed is None or parsed.drivername not in schemes:
            raise ValueError(f"It must be a URL such as {schemes[0]}://USER:PASSWORD@HOST:PORT/DB.")
        # The rest of the password would be taken for the host, and shown wherever that is.
        if "@" in (parsed.host or ""):
            raise ValueError("Write an @ in the password as %40.")
        return url

    return AfterValidator(check)


CommaList = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
Origins = Annotated[
    CommaList, _each(r"https?://[a-z0-9.\-\[\]:]+", "an origin such as https://bi.example:3000")
]
Hosts = Annotated[CommaList, _each(r"[A-Za-z0-9._\-\[\]:]+", "a host or a host:port")]
DatabaseUrl = Annotated[SecretStr, _url("postgresql", "postgres", "postgresql+psycopg", "sqlite")]
BrokerUrl = Annotated[SecretStr, _url("redis", "rediss")]


class Config(BaseSettings):
    """Each field is the variable `LINECAUSE_<FIELD>`; docs/deploy.md describes them all."""

    model_config = SettingsConfigDict(
        env_prefix="LINECAUSE_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    data_dir: Path = Path("linecause-data")
    database_url: DatabaseUrl | None = None
    database_connections: int = Field(default=20, ge=4)
    broker_url: BrokerUrl | None = None
    broker_ca_file: FilePath | None = None
    workers: PositiveInt = Field(default_factory=_default_workers)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    lease_seconds: PositiveFloat = 30
    max_attempts: PositiveInt = 5
    tick_seconds: PositiveFloat = 1
    shutdown_seconds: PositiveInt = 20
    fit_retention_days: float | None = Field(default=None, gt=0, le=36_500)
    dataset_retention_days: float | None = Field(default=None, gt=0, le=36_500)

    max_bytes: PositiveInt = Limits.max_bytes
    max_products: PositiveInt = Limits.max_products
    max_cells: PositiveInt = Limits.max_cells
    max_values: PositiveInt = Limits.max_values
    max_nesting: int = Field(default=Limits.max_nesting, ge=4, le=100)
    max_request_bytes: PositiveInt = 16 * 2**20
    max_resamples: PositiveInt = 10_000
    max_wait_seconds: PositiveInt = 300

    cors_origins: Origins = ()
    key_requests_per_minute: PositiveInt = 12_000
    key_queued_fits: PositiveInt = 100
    webhook_hosts: Hosts = ()
    webhook_timeout_seconds: PositiveFloat = 10
    webhook_retry_seconds: PositiveFloat = 5

    @property
    def limits(self) -> Limits:
        return Limits(**{item.name: getattr(self, item.name) for item in fields(Limits)})

    @field_validator("port", mode="before")
    @classmethod
    def _not_a_service_link(cls, value: Any) -> Any:
        """Kubernetes sets LINECAUSE_PORT=tcp://... in every pod beside a service of our name."""
        return cls.model_fields["port"].default if is_service_link(value) else value

    @model_validator(mode="after")
    def _authority_needs_tls(self) -> Self:
        url = self.broker_url.get_secret_value() if self.broker_url else ""
        if self.broker_ca_file is not None and not url.startswith("rediss:"):
            raise ValueError(
                "LINECAUSE_BROKER_CA_FILE needs a LINECAUSE_BROKER_URL that starts with rediss://."
            )
        return self

    @model_validator(mode="after")
    def _broker_needs_shared_database(self) -> Self:
        if self.broker_url is not None and self.database_url is None:
            raise ValueError(
                "LINECAUSE_BROKER_URL needs LINECAUSE_DATABASE_URL too: "
                "workers find their work in the database."
            )
        return self
