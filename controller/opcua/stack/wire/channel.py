"""Hello and the secure channel (OPC UA Part 6). asyncua keeps the cryptography and the chunks."""

import time
from typing import Any

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.crypto.security_policies import SecurityPolicyNone
from cryptography import x509

CHUNK_BYTES = 65_535
_MIN_CHUNK_BYTES = 1024
_CHUNK_OVERHEAD_BYTES = 96  # headers, padding and signature
_MAX_URL_BYTES = 4096
_MAX_LIFETIME_MS = 3_600_000
# The standard allows a token a quarter more than its life. Of a short life, a busy client needs more.
_GRACE = 0.25
_MIN_GRACE_S = 10.0
_Codes = ua.StatusCodes


class ChannelError(Exception):
    """Ends the connection. The text is for the log and for the client."""

    def __init__(self, code: int, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class SecureChannel(SecureConnection):
    def __init__(self, policies: list[Any], message_bytes: int) -> None:
        super().__init__(SecurityPolicyNone(), TransportLimits(max_message_size=message_bytes))
        self.set_policy_factories(policies)
        self.greeted = False
        self.response_bytes = message_bytes
        """The largest answer that both sides take."""
        self._expiry_s = self._next_expiry_s = self._old_end_s = 0.0

    @property
    def certificate(self) -> x509.Certificate | None:
        """The client's, if the channel is encrypted."""
        policy = self.security_policy
        encrypted = policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        return x509.load_der_x509_certificate(policy.peer_certificate or b"") if encrypted else None

    def greet(self, hello: ua.Hello) -> ua.Acknowledge:
        """Each side states what it can take. asyncua mixes the two directions up."""
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < _MIN_CHUNK_BYTES:
            reason = f"the client's buffers are smaller than {_MIN_CHUNK_BYTES} bytes"
            raise ChannelError(_Codes.BadTcpNotEnoughResources, reason)
        if len(hello.EndpointUrl or "") > _MAX_URL_BYTES:
            raise ChannelError(_Codes.BadTcpEndpointUrlInvalid, "the endpoint's URL is too long")
        self.greeted, limits = True, self._limits
        limits.max_recv_buffer = min(hello.SendBufferSize, CHUNK_BYTES)
        limits.max_send_buffer = min(hello.ReceiveBufferSize, CHUNK_BYTES)
        limits.max_chunk_count = (
            limits.max_message_size // (limits.max_recv_buffer - _CHUNK_OVERHEAD_BYTES) + 1
        )
        in_chunks = hello.MaxChunkCount * (limits.max_send_buffer - _CHUNK_OVERHEAD_BYTES)
        self.response_bytes = min(filter(None, (self.response_bytes, hello.MaxMessageSize, in_chunks)))
        return ua.Acknowledge(
            ReceiveBufferSize=limits.max_recv_buffer,
            SendBufferSize=limits.max_send_buffer,
            MaxMessageSize=limits.max_message_size,
            MaxChunkCount=limits.max_chunk_count,
        )

    def select_policy(
        self, uri: str | None, peer_certificate: bytes | None, mode: ua.MessageSecurityMode | None = None
    ) -> None:
        # A clear channel opens even where none is offered, as discovery needs one.
        if uri != SecurityPolicyNone.URI and not any(each.matches(uri) for each in self._policies):
            offered = ", ".join(_short(each.cls.URI) for each in self._policies)
            reason = f"the security policy {_short(uri)!r} is not offered; use one of {offered}"
            raise ChannelError(_Codes.BadSecurityPolicyRejected, reason)
        super().select_policy(uri, peer_certificate)

    def issue_token(self, params: ua.OpenSecureChannelParameters, server: Any) -> ua.OpenSecureChannelResult:
        policy, renewing = self.security_policy, params.RequestType == ua.SecurityTokenRequestType.Renew
        if params.SecurityMode != policy.Mode:  # Each policy is offered in one mode only.
            asked, offered = (each.name.rstrip("_") for each in (params.SecurityMode, policy.Mode))
            reason = f"the security mode {asked} is not offered with {_short(policy.URI)}; use {offered}"
            raise ChannelError(_Codes.BadSecurityModeRejected, reason)
        if renewing and not self.is_open():
            raise ChannelError(_Codes.BadTcpSecureChannelUnknown, "a channel ends with its connection")
        if self.is_open() and not renewing:
            raise ChannelError(_Codes.BadRequestTypeInvalid, "this connection has a channel already")
        if len(params.ClientNonce or b"") < policy.secure_channel_nonce_length:
            raise ChannelError(_Codes.BadNonceInvalid, "the client's nonce is too short")
        if self.next_security_token.TokenId:  # The client has been quiet since its last renewal.
            self._switch_unprompted()
        params.RequestedLifetime = min(params.RequestedLifetime or _MAX_LIFETIME_MS, _MAX_LIFETIME_MS)
        self._next_expiry_s = time.monotonic() + params.RequestedLifetime / 1000
        if not renewing:
            self._expiry_s = self._next_expiry_s
        return self.open(params, server)

    def revolve_tokens(self) -> None:
        super().revolve_tokens()
        self._expiry_s, self._allow_prev_token = self._next_expiry_s, False

    def message_to_binary(self, message: bytes, message_type: Any, request_id: int) -> Any:
        # asyncua would keep to the old token until the client uses the new one, however late that is.
        if self.next_security_token.TokenId and time.monotonic() >= self._expiry_s:
            self._switch_unprompted()
        return super().message_to_binary(message, message_type, request_id)

    def _switch_unprompted(self) -> None:
        """What the client has secured with the old token may still be on its way."""
        old_end_s = self._expiry_s + grace_s(self.security_token)
        self.revolve_tokens()
        self._allow_prev_token, self._old_end_s = True, old_end_s
        self.security_policy.symmetric_cryptography.prev_key_expiration = old_end_s

    def _check_sym_header(self, security_hdr: ua.SymmetricAlgorithmHeader) -> None:
        token_id = security_hdr.TokenId
        if not self.is_open():
            raise ChannelError(_Codes.BadTcpSecureChannelUnknown, "no secure channel is open")
        if token_id == self.security_token.TokenId:
            self._allow_prev_token = False
        elif token_id and token_id == self.next_security_token.TokenId:
            self.revolve_tokens()
        elif not (
            self._allow_prev_token
            and token_id == self.prev_security_token.TokenId
            and time.monotonic() < self._old_end_s
        ):
            raise ChannelError(
                _Codes.BadSecureChannelTokenUnknown, "the security token is unknown or expired"
            )


def grace_s(token: ua.ChannelSecurityToken) -> float:
    """For how long after its expiry a token is still taken."""
    return max(float(token.RevisedLifetime) / 1000 * _GRACE, _MIN_GRACE_S)


def _short(uri: str | None) -> str:
    return (uri or "").rpartition("#")[2][:60]
