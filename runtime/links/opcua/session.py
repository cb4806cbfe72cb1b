"""One OPC UA session, carried from connection to connection."""

import asyncio
import time
from collections.abc import Callable
from typing import Any, cast

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256, SecurityPolicyNone

from ....config.errors import InputError
from ..core.address import PASSWORD_VARIABLE, USER_VARIABLE, Address
from ..core.contract import LinkError
from ..core.transport import cut, reason, silence
from .security import Security

silence("asyncua")

_NO_TIMEOUT = 3600.0  # deadlines are kept by the caller
_ENCRYPTED = ua.MessageSecurityMode.SignAndEncrypt
_LOGIN_REFUSED = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")

Policy = Callable[[], Any]  # each channel needs a security policy of its own


class Session:
    """A PLC has few sessions to give, so a new connection takes up the old one if it still exists.

    asyncua's own `connect` is not used: its supervisor would race with our reconnection.
    """

    def __init__(self, address: Address, security: Security | None, timeout: float) -> None:
        """The server is asked to forget a session that has been silent for `timeout` seconds."""
        self.ended = asyncio.Event()
        self.ended.set()
        self._address, self._security, self._timeout = address, security, timeout
        self._client: Client | None = None
        self._owner: Client | None = None  # the last client to hold the session
        self._upkeep: asyncio.Task[None] | None = None

    async def connect(self) -> None:
        try:
            policy = await self._choose_policy()
            if not (self._owner and await self._resume(self._owner, policy)):
                await self._begin(policy)
        except (InputError, LinkError):
            raise
        except Exception as error:  # asyncua raises whatever its parser meets
            raise self._explain(error) from None
        client = self._connected()
        self._upkeep = asyncio.create_task(self._keep_alive(client), name="keep alive")
        self.ended.clear()

    async def read(self, request: ua.ReadParameters) -> list[ua.DataValue]:
        try:
            results = await self._connected().uaclient.read(request)
        except Exception as error:
            raise self._distrust(_named(error)) from None
        if len(results or ()) != len(request.NodesToRead):
            raise self._distrust("the reply has the wrong length")
        return list(results)

    async def write(self, request: ua.WriteParameters) -> list[ua.StatusCode]:
        try:
            results = await self._connected().uaclient.write(request)
        except Exception as error:
            raise self._distrust(_named(error)) from None
        if len(results or ()) != len(request.NodesToWrite):
            raise self._distrust("the reply has the wrong length")
        return list(results)

    def abort(self) -> None:
        client, self._client = self._client, None
        self.ended.set()
        if self._upkeep:
            self._upkeep.cancel()
            self._upkeep = None
        if client and client.uaclient.protocol:
            cut(client.uaclient.protocol.transport)

    async def close(self) -> None:
        try:
            await self._connected().close_session()
            await self._hang_up()
        except Exception as error:
            raise self._distrust(_named(error)) from None

    def _connected(self) -> Client:
        if self._client is None:
            raise LinkError("connection lost")
        return self._client

    def _distrust(self, why: str) -> LinkError:
        self.abort()
        return LinkError(why)

    async def _dial(self, policy: Policy) -> Client:
        self.abort()
        client = self._client = Client(str(self._address), timeout=_NO_TIMEOUT)
        client.name = client.description = "reactorloop"
        client.product_uri = "urn:reactorloop"
        client.application_uri = "urn:reactorloop:client"
        client.session_timeout = round(self._timeout * 1000)
        if self._security:
            client.application_uri = self._security.application_uri
        client.security_policy = client.uaclient.security_policy = policy()
        await client.connect_socket()
        assert client.uaclient.protocol
        client.uaclient.protocol.on_connection_lost = lambda _: (
            self.abort() if self._client is client else None
        )
        await client.send_hello()
        try:
            await client.open_secure_channel()
        except Exception:
            if self._security is None or policy is SecurityPolicyNone:
                raise
            # Servers differ in how they refuse, and most do not say why.
            raise _untrusted(self._security) from None
        return client

    async def _hang_up(self) -> None:
        client, self._client = self._connected(), None
        try:
            await client.close_secure_channel()
        finally:
            client.disconnect_socket()

    async def _choose_policy(self) -> Policy:
        """Look at what the server offers. Under a wrong key, it would only stay silent."""
        endpoints = await (await self._dial(SecurityPolicyNone)).get_endpoints()
        await self._hang_up()
        offered = {(e.SecurityPolicyUri, e.SecurityMode): e.ServerCertificate for e in endpoints}
        key = ("opcua", "security")
        if (security := self._security) is None:
            if (SecurityPolicyNone.URI, ua.MessageSecurityMode.None_) not in offered:
                remedy = 'Add `security = "Basic256Sha256"`.'
                raise InputError("the server takes no connection without security", remedy, key)
            return cast(Policy, SecurityPolicyNone)
        if not (certificate := offered.get((SecurityPolicyBasic256Sha256.URI, _ENCRYPTED))):
            problem = "the server does not offer Basic256Sha256 with signing and encryption"
            raise InputError(problem, "Enable that in the PLC.", key)
        server = security.trusted(certificate)
        return lambda: SecurityPolicyBasic256Sha256(
            server, security.certificate, security.key, _ENCRYPTED
        )

    async def _resume(self, owner: Client, policy: Policy) -> bool:
        client = await self._dial(policy)
        client.uaclient.session.restore_authentication_token(
            owner.uaclient.session.authentication_token
        )
        client._server_nonce, client._policy_ids = owner._server_nonce, owner._policy_ids
        client.session_timeout = owner.session_timeout
        try:
            await self._log_in(client)
        except (ua.UaError, ConnectionError):  # it has expired, or the server has restarted
            self._owner = None
            return False
        return True

    async def _begin(self, policy: Policy) -> None:
        client = await self._dial(policy)
        await client.create_session()
        try:
            await self._log_in(client)
        except ua.UaStatusCodeError:
            await client._close_session_quiet()
            raise

    async def _log_in(self, client: Client) -> None:
        security = self._security
        await client.activate_session(*((security.user, security.password) if security else ()))
        self._owner = client

    async def _keep_alive(self, client: Client) -> None:
        """Outlast the server's timeouts, which may be shorter than a scan, and renew the keys."""
        renewed = time.perf_counter()
        try:
            while True:
                await asyncio.sleep(
                    min(client.session_timeout, client.secure_channel_timeout) / 4e3
                )
                if time.perf_counter() - renewed > client.secure_channel_timeout / 2e3:
                    await client.open_secure_channel(renew=True)
                    renewed = time.perf_counter()
                await client.nodes.server_state.read_data_value(raise_on_bad_status=False)
        except Exception:
            if self._client is client:
                self.abort()

    def _explain(self, error: Exception) -> Exception:
        name, security = _named(error), self._security
        if name in _LOGIN_REFUSED:
            remedy = f"Check {USER_VARIABLE} and {PASSWORD_VARIABLE} in the environment."
            remedy += "" if security else ' They are sent only with `security = "Basic256Sha256"`.'
            return InputError(f"the server refused the login ({name})", remedy, ("opcua",))
        if security and name.startswith(("BadCertificate", "BadSecurityChecksFailed")):
            return _untrusted(security)
        return LinkError(name)


def _untrusted(security: Security) -> InputError:
    remedy = f"Add {security.certificate_file} to the PLC's trusted clients, and check its clock."
    return InputError("the server refused our certificate", remedy, ("opcua", "security"))


def _named(error: Exception) -> str:
    if isinstance(error, ua.UaStatusCodeError):
        return str(ua.StatusCode(error.code).name)
    return reason(error)
