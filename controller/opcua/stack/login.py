"""CreateSession and ActivateSession: the checks on certificates, signatures and passwords."""

import hmac
from typing import Any

from asyncua import ua
from asyncua.crypto import uacrypto
from asyncua.crypto.security_policies import SecurityPolicy
from asyncua.ua import uaerrors
from cryptography.exceptions import InvalidSignature

from controller.opcua.stack.core import Core
from controller.opcua.stack.nodes import status
from controller.opcua.stack.session import Channel, Session
from controller.security.certificates import application_uris, der, is_current, is_strong
from controller.security.gate import Throttled
from controller.security.users import User

# PKCS#1 v1.5 is left out: its padding errors give the plain text away.
_DECRYPT = {
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": uacrypto.decrypt_rsa_oaep,
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": uacrypto.decrypt_rsa_oaep_sha256,
}
_MIN_NONCE_BYTES = 32
_MAX_TOKEN_BYTES = 2048


async def create_session(
    core: Core, channel: Channel, policy: SecurityPolicy, params: ua.CreateSessionParameters
) -> ua.CreateSessionResponse:
    challenge = b""
    _check_channel(core, channel)
    if channel.certificate is not None:
        # The channel's certificate is the one whose key the client has shown that it holds.
        if not (params.ClientCertificate or b"").startswith(der(channel.certificate)):
            raise uaerrors.BadCertificateInvalid
        if params.ClientDescription.ApplicationUri not in application_uris(channel.certificate):
            raise uaerrors.BadCertificateUriInvalid
        if len(params.ClientNonce or b"") < _MIN_NONCE_BYTES:
            raise uaerrors.BadNonceInvalid
        challenge = der(channel.certificate) + (params.ClientNonce or b"")
    session = core.open_session(channel, params.RequestedSessionTimeout / 1000, params.MaxResponseMessageSize)
    signature = policy.asymmetric_cryptography.signature(challenge)
    result = ua.CreateSessionResult(
        SessionId=session.id,
        AuthenticationToken=session.token,
        RevisedSessionTimeout=session.timeout_s * 1000,
        ServerNonce=session.nonce,
        ServerCertificate=der(core.certificate),
        ServerEndpoints=await core.get_endpoints(ua.GetEndpointsParameters(params.EndpointUrl)),
        ServerSignature=ua.SignatureData(policy.AsymmetricSignatureURI, signature),
        MaxRequestMessageSize=core.limits.request_bytes,
    )
    return ua.CreateSessionResponse(Parameters=result)


async def activate_session(
    core: Core,
    session: Session,
    channel: Channel,
    policy: SecurityPolicy,
    params: ua.ActivateSessionParameters,
) -> ua.ActivateSessionResponse:
    """The session is changed only once every check has passed."""
    moving = channel is not session.peer
    if moving and (not session.activated or channel.certificate != session.peer.certificate):
        raise uaerrors.BadSecurityChecksFailed
    _check_channel(core, channel)
    if channel.certificate is not None:
        try:
            signature = params.ClientSignature.Signature or b""
            policy.asymmetric_cryptography.verify(der(core.certificate) + session.nonce, signature)
        except InvalidSignature:
            raise uaerrors.BadApplicationSignatureInvalid from None
    user = await _identify(core, session, channel, params.UserIdentityToken)
    role = core.gate.role_of(user)
    if role is None or (moving and user != session.user):
        raise uaerrors.BadIdentityTokenRejected
    if session.closed:  # while the password was being hashed
        raise uaerrors.BadSessionIdInvalid
    core.make_room_for_session(session, channel.address, role)
    session.activate(channel, user, role)
    results = [status() for _ in params.ClientSoftwareCertificates]
    return ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(session.nonce, results))


def _check_channel(core: Core, channel: Channel) -> None:
    certificate = channel.certificate
    if certificate is None:
        # asyncua opens a clear channel even where none is offered, as discovery needs one.
        if all(each.SecurityMode != ua.MessageSecurityMode.None_ for each in core.endpoints):
            raise uaerrors.BadSecurityPolicyRejected
    elif not is_strong(certificate):
        raise uaerrors.BadCertificatePolicyCheckFailed
    elif not is_current(certificate):
        raise uaerrors.BadCertificateTimeInvalid
    elif not core.gate.trusts(certificate):
        core.gate.reject(certificate, channel.address)
        raise uaerrors.BadCertificateUntrusted


async def _identify(core: Core, session: Session, channel: Channel, token: Any) -> User | None:
    """The user that the token proves; None for anonymous."""
    is_empty = token is None or (isinstance(token, ua.ExtensionObject) and token.TypeId.is_null())
    if is_empty or isinstance(token, ua.AnonymousIdentityToken):
        return None
    if not isinstance(token, ua.UserNameIdentityToken):
        raise uaerrors.BadIdentityTokenInvalid
    if channel.certificate is None:
        raise uaerrors.BadSecurityModeInsufficient
    try:
        user = await core.gate.log_in(token.UserName or "", _password(core, session, token), channel.address)
    except Throttled:
        raise uaerrors.BadServerTooBusy from None
    if user is None:
        raise uaerrors.BadUserAccessDenied
    return user


def _password(core: Core, session: Session, token: ua.UserNameIdentityToken) -> str:
    secret = token.Password or b""
    try:
        if len(secret) > _MAX_TOKEN_BYTES:
            raise ValueError("too long")
        if token.EncryptionAlgorithm:
            # Its length, the password, and the nonce that ties it to this one attempt.
            decrypt = _DECRYPT[token.EncryptionAlgorithm]
            key = core.private_key
            block = key.key_size // 8
            plain = b"".join(decrypt(key, secret[at : at + block]) for at in range(0, len(secret), block))
            body = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
            secret, nonce = body[: -len(session.nonce)], body[-len(session.nonce) :]
            if not hmac.compare_digest(nonce, session.nonce):
                raise ValueError("stale nonce")
        return secret.decode()
    except (KeyError, ValueError):
        raise uaerrors.BadIdentityTokenInvalid from None
