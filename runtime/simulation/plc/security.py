"""The OPC UA security of the virtual PLC, on which to rehearse the steps for a real one."""

import hmac
import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.security_policies import SECURITY_POLICY_TYPE_MAP

from ....config.errors import InputError
from ....config.schema.tags import OpcuaSettings
from ...links.opcua.security import (
    certificate_folder,
    fingerprint_of,
    identity_of,
    login,
    mode_of,
    policy_of,
)
from .ports import Admission, Port

_OPEN = ua.SecurityPolicyType.NoSecurity
_log = logging.getLogger("reactorloop")


async def secure(server: Server, ports: Sequence[Port], admission: Admission) -> None:
    """Offer what the devices ask for, as far as `admission` goes. Raises InputError."""
    asked = [p.settings for p in ports if isinstance(p.settings, OpcuaSettings)]
    asked = [settings for settings in asked if settings.security != "none" and admission != "open"]
    server.allow_remote_admin(False)
    if not asked:
        if admission == "secure":
            remedy = 'Add `security = "Basic256Sha256"`, or leave out --secure.'
            raise InputError(
                "there is no security to insist on", remedy, (*ports[0].key, "security")
            )
        await server.set_application_uri("urn:reactorloop:virtual-plc")
        server.set_security_policy([_OPEN])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        return
    identity = identity_of("virtual-plc", "reactorloop-virtual-plc")
    await server.set_application_uri(identity.application_uri)
    server.iserver.certificate, server.iserver.private_key = identity.certificate, identity.key
    wanted = [(policy_of(settings), mode_of(settings)) for settings in asked]
    policies = [
        kind for kind, facts in SECURITY_POLICY_TYPE_MAP.items() if tuple(facts[:2]) in wanted
    ]
    server.set_security_policy(policies + [_OPEN] * (admission != "secure"))
    server.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])
    pin = fingerprint_of(identity.file.read_bytes())
    _log.info("The virtual PLC's certificate has the SHA-256 fingerprint %s.", pin)
    trusted = None
    if admission == "secure":
        (trusted := certificate_folder() / "virtual-plc-trusts").mkdir(exist_ok=True)
        _log.info("It trusts the clients whose certificates are copied into %s.", trusted)
    server.iserver.user_manager = _Doorkeeper(trusted, *login())


class _Doorkeeper:
    """With a folder of `trusted` certificates, it admits no client without security."""

    def __init__(self, trusted: Path | None, user: str | None, password: str | None) -> None:
        self._trusted = trusted
        self._login = _joined(user, password) if user else None

    def get_user(
        self, _: Any, username: str | None, password: str | None, certificate: bytes | None
    ) -> User | None:
        if self._trusted and not (certificate and _is_among(certificate, self._trusted)):
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)
        given = _joined(username, password)
        if certificate and self._login and not hmac.compare_digest(given, self._login):
            return None
        return User(role=UserRole.User)


def _joined(user: str | None, password: str | None) -> bytes:
    return f"{user or ''}\0{password or ''}".encode(errors="surrogateescape")


def _is_among(certificate: bytes, folder: Path) -> bool:
    """The folder is read each time, so that a certificate can be added while the PLC runs."""
    for file in folder.glob("*"):
        with suppress(OSError, ValueError):
            if fingerprint_of(file.read_bytes()) == fingerprint_of(certificate):
                return True
    return False
