"""Who the OPC UA client is, and which server it trusts."""

import hashlib
import logging
import os
import re
import socket
from dataclasses import dataclass, field
from pathlib import Path

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.x509.oid import ExtendedKeyUsageOID
from platformdirs import user_config_path

from ....config.errors import InputError
from ...rig.rig import Rig
from ..core.address import PASSWORD_VARIABLE, USER_VARIABLE

PIN_KEY = ("opcua", "server_certificate")
_LIFETIME = 3650  # days; an expiry would lock the client out at its next reconnection
_log = logging.getLogger("reactorloop")


@dataclass(frozen=True)
class Security:
    pin: str  # the SHA-256 of the server's certificate; empty until the user has given one
    certificate: x509.Certificate
    certificate_file: Path
    application_uri: str
    key: RSAPrivateKey = field(repr=False)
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
            PIN_KEY,
        )


def security_of(rig: Rig) -> Security | None:
    """Gather what the rig asks for, making the client's certificate if need be."""
    user, password = (os.environ.get(name) or None for name in (USER_VARIABLE, PASSWORD_VARIABLE))
    if rig.settings.opcua.security == "none":
        if user or password:
            _log.warning("Warning: [opcua] has no security, so no user or password is sent.")
        return None
    if password and not user:
        raise InputError(f"{PASSWORD_VARIABLE} is set alone", f"Set {USER_VARIABLE} too.")
    with rig.document.blamed():
        pin = _pin(rig)
    folder = Path(
        os.environ.get("REACTORLOOP_CERTIFICATES") or user_config_path("reactorloop", False)
    )
    certificate_file, key_file = folder / "client.der", folder / "client-key.pem"
    try:
        if not certificate_file.exists():
            _make_certificate(certificate_file, key_file)
            _log.info("Made a certificate for the PLC to trust: %s", certificate_file)
        certificate = x509.load_der_x509_certificate(certificate_file.read_bytes())
        key = serialization.load_pem_private_key(key_file.read_bytes(), None)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        if not isinstance(key, RSAPrivateKey) or key.public_key() != certificate.public_key():
            raise ValueError("the key is not the certificate's")
    except (OSError, ValueError, TypeError, IndexError, x509.ExtensionNotFound) as error:
        raise InputError(
            f"the client's certificate cannot be used ({error})",
            "Remove client.der to get a new one, or set REACTORLOOP_CERTIFICATES to a folder.",
            file=str(folder),
        ) from None
    return Security(pin, certificate, certificate_file, uri, key, user, password)


def _pin(rig: Rig) -> str:
    given = rig.settings.opcua.server_certificate or ""
    digits = re.sub(r"[\s:]", "", given).lower()
    if re.fullmatch(r"([0-9a-f]{64})?", digits):
        return digits
    path = rig.document.origin(PIN_KEY).folder / given
    try:
        content = path.read_bytes()
        pem = b"-----BEGIN" in content
        load = x509.load_pem_x509_certificate if pem else x509.load_der_x509_certificate
        return hashlib.sha256(load(content).public_bytes(serialization.Encoding.DER)).hexdigest()
    except (OSError, ValueError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is no certificate"
        remedy = "Give the server's certificate as a DER or PEM file, or its SHA-256 fingerprint."
        raise InputError(f"{path} cannot be read ({why})", remedy, PIN_KEY) from None


def _make_certificate(certificate_file: Path, key_file: Path) -> None:
    host = socket.gethostname().encode("idna").decode()
    key = cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:{host}:reactorloop"), x509.DNSName(host)]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(
        key, f"reactorloop@{host}"[:64], {}, names, uses, days=_LIFETIME
    )
    key_file.parent.mkdir(parents=True, exist_ok=True)
    key_file.unlink(missing_ok=True)
    key_file.touch(mode=0o600, exist_ok=False)
    key_file.write_bytes(cert_gen.dump_private_key_as_pem(key))
    certificate_file.write_bytes(certificate.public_bytes(serialization.Encoding.DER))
