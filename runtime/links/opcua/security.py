"""Who the OPC UA client is, and which server it trusts."""

import hashlib
import logging
import os
import re
import socket
from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.crypto import cert_gen, security_policies
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.x509.oid import ExtendedKeyUsageOID
from platformdirs import user_config_path

from ....config.errors import InputError, Key, dotted
from ....config.schema.tags import OpcuaSettings
from ..core.address import PASSWORD_VARIABLE, USER_VARIABLE
from ..core.transport import Wiring

_LIFETIME = 3650  # days; an expiry would lock the client out at its next reconnection
_log = logging.getLogger("reactorloop")


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    file: Path
    application_uri: str
    key: RSAPrivateKey = field(repr=False)


@dataclass(frozen=True)
class Security:
    settings: OpcuaSettings
    table: Key  # where the rig file has them
    pin: str  # the SHA-256 of the server's certificate; empty until the user has given one
    identity: Identity
    user: str | None = field(repr=False)
    password: str | None = field(repr=False)

    def trusted(self, offered: bytes) -> x509.Certificate:
        """Return the server's certificate. Raises InputError unless it is the pinned one."""
        # The first of a chain: DER gives its length in the third and fourth byte.
        leaf = offered[: int.from_bytes(offered[2:4]) + 4]
        found = hashlib.sha256(leaf).hexdigest()
        if found == self.pin:
            return x509.load_der_x509_certificate(leaf)
        state = "is not the pinned one" if self.pin else "is not pinned"
        raise InputError(
            f"the server's certificate {state}",
            f"If the PLC itself shows this SHA-256 fingerprint, or the SHA-1 thumbprint "
            f'{hashlib.sha1(leaf).hexdigest()}, write `server_certificate = "{found}"`.',
            (*self.table, "server_certificate"),
        )


def policy_of(settings: OpcuaSettings) -> Any:
    return getattr(security_policies, f"SecurityPolicy{settings.security}")


def mode_of(settings: OpcuaSettings) -> ua.MessageSecurityMode:
    modes = ua.MessageSecurityMode
    return modes.Sign if settings.security_mode == "sign" else modes.SignAndEncrypt


def offers(endpoints: Container[tuple[str, ua.MessageSecurityMode]]) -> str:
    """Say what a rig could write, to get the best that a server offers."""
    for mode in ("sign-and-encrypt", "sign"):
        for name in ("Basic256Sha256", "Aes256Sha256RsaPss", "Aes128Sha256RsaOaep"):
            settings = OpcuaSettings.parse({"security": name, "security_mode": mode})
            if (policy_of(settings).URI, mode_of(settings)) in endpoints:
                return f'It offers `security = "{name}"` with `security_mode = "{mode}"`.'
    return "Enable Basic256Sha256 or an AES policy in the PLC."


def login() -> tuple[str | None, str | None]:
    """Return the user and the password in the environment. Raises InputError."""
    user, password = (os.environ.get(name) or None for name in (USER_VARIABLE, PASSWORD_VARIABLE))
    if password and not user:
        raise InputError(f"{PASSWORD_VARIABLE} is set alone", f"Set {USER_VARIABLE} too.")
    return user, password


def certificate_folder() -> Path:
    return Path(
        os.environ.get("REACTORLOOP_CERTIFICATES") or user_config_path("reactorloop", False)
    )


def security_of(wiring: Wiring) -> Security | None:
    """Gather what the device asks for, making the client's certificate if need be."""
    settings = wiring.device
    assert isinstance(settings, OpcuaSettings)
    if settings.security == "none":
        if os.environ.get(USER_VARIABLE) or os.environ.get(PASSWORD_VARIABLE):
            message = "Warning: [%s] has no security, so no user or password is sent."
            _log.warning(message, dotted(wiring.key))
        return None
    user, password = login()
    pin = _pin(wiring, settings.server_certificate or "")
    identity = identity_of("client", "reactorloop")
    return Security(settings, wiring.key, pin, identity, user, password)


def identity_of(role: str, application: str) -> Identity:
    """Return the certificate ROLE.der and its key, made on first use. Raises InputError."""
    folder = certificate_folder()
    file, key_file = folder / f"{role}.der", folder / f"{role}-key.pem"
    try:
        if not file.exists():
            _make_certificate(file, key_file, application)
            _log.info("Made a certificate for the other side to trust: %s", file)
        certificate = x509.load_der_x509_certificate(file.read_bytes())
        key = serialization.load_pem_private_key(key_file.read_bytes(), None)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        if not isinstance(key, RSAPrivateKey) or key.public_key() != certificate.public_key():
            raise ValueError("the key is not the certificate's")
    except (OSError, ValueError, TypeError, IndexError, x509.ExtensionNotFound) as error:
        raise InputError(
            f"the {role}'s certificate cannot be used ({error})",
            f"Remove {file.name} to get a new one, or set REACTORLOOP_CERTIFICATES to a folder.",
            file=str(folder),
        ) from None
    return Identity(certificate, file, uri, key)


def fingerprint_of(content: bytes) -> str:
    """Return the SHA-256 of a certificate in DER or PEM. Raises ValueError."""
    pem = b"-----BEGIN" in content
    load = x509.load_pem_x509_certificate if pem else x509.load_der_x509_certificate
    return hashlib.sha256(load(content).public_bytes(serialization.Encoding.DER)).hexdigest()


def _pin(wiring: Wiring, given: str) -> str:
    digits, key = re.sub(r"[\s:]", "", given).lower(), (*wiring.key, "server_certificate")
    if re.fullmatch(r"([0-9a-f]{64})?", digits):
        return digits
    path = wiring.rig.document.origin(key).folder / given
    try:
        return fingerprint_of(path.read_bytes())
    except (OSError, ValueError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is no certificate"
        remedy = "Give the server's certificate as a DER or PEM file, or its SHA-256 fingerprint."
        raise InputError(f"{path} cannot be read ({why})", remedy, key) from None


def _make_certificate(certificate_file: Path, key_file: Path, application: str) -> None:
    host = socket.gethostname().encode("idna").decode()
    key = cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:{host}:{application}"), x509.DNSName(host)]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(
        key, f"{application}@{host}"[:64], {}, names, uses, days=_LIFETIME
    )
    key_file.parent.mkdir(parents=True, exist_ok=True)
    key_file.unlink(missing_ok=True)
    key_file.touch(mode=0o600, exist_ok=False)
    key_file.write_bytes(cert_gen.dump_private_key_as_pem(key))
    certificate_file.write_bytes(certificate.public_bytes(serialization.Encoding.DER))
