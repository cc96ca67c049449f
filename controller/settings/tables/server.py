"""Where the OPC UA server and the panel listen, and who may use them."""

import ipaddress
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

_DNS_NAME = re.compile(r"(?=.{1,253}$)[A-Za-z0-9_][A-Za-z0-9_-]{0,62}(\.[A-Za-z0-9_][A-Za-z0-9_-]{0,62})*")


def _name_or_address(text: str) -> str:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        if not _DNS_NAME.fullmatch(text):
            raise ValueError(
                f"{text!r} is not a host name or an IP address; leave out any scheme, port or brackets"
            ) from None
    return text


Host = Annotated[str, AfterValidator(_name_or_address)]


class ServerSettings(BaseModel):
    """The OPC UA server, the panel and the history."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    host: Host = Field(
        default="127.0.0.1", description="Address that OPC UA listens on; any but loopback needs users."
    )
    port: int = Field(default=4840, ge=1, le=65535, description="TCP port of OPC UA.")
    names: tuple[Host, ...] = Field(
        default=(),
        max_length=32,
        description="Host names and addresses by which clients reach the server, for its certificate.",
    )
    anonymous: Literal["viewer", "none"] = Field(
        default="viewer", description="What a client without a login may do once there are users."
    )
    http_host: Host = Field(
        default="127.0.0.1",
        description="Address that the panel listens on; any but loopback needs users and TLS.",
    )
    http_port: int = Field(default=8080, ge=1, le=65535, description="TCP port of the panel.")
    tls_certificate: str = Field(
        default="", description="PEM file with the panel's TLS certificate; empty for plain HTTP."
    )
    tls_key: str = Field(default="", description="PEM file with the private key of that certificate.")
    history_max_mb: int = Field(
        default=500, ge=1, le=1_000_000, description="Size at which the history drops its oldest records."
    )

    @model_validator(mode="after")
    def _tls_files_come_in_pairs(self) -> Self:
        if bool(self.tls_certificate) != bool(self.tls_key):
            raise ValueError("set both tls_certificate and tls_key, or neither")
        return self


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach `host`. Other names are not looked up, so they count as public."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
