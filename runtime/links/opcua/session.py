"""One OPC UA session, carried from connection to connection."""

import asyncio
import time
from collections.abc import Callable
from typing import Any, cast

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua.ua_binary import struct_from_binary

from ....config.errors import InputError
from ...host.timers import sleep_at_least
from ..core.address import PASSWORD_VARIABLE, USER_VARIABLE
from ..core.contract import LinkError
from ..core.transport import Wiring, cut, reason, silence
from .security import Security, mode_of, offers, policy_of, security_of

silence("asyncua")

_NO_TIMEOUT = 3600.0  # deadlines are kept by the caller
_SHORTEST_SESSION = 10.0  # seconds of silence, after which the server is asked to forget it
_SIMULATED_SESSION = 120.0
_TOO_MUCH = (
    "BadTooManyOperations",
    "BadRequestTooLarge",
    "BadResponseTooLarge",
    "BadEncodingLimitsExceeded",
)
_LOGIN_REFUSED = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")

Policy = Callable[[], Any]  # each channel needs a security policy of its own


class TooMuchError(LinkError):
    """The server has refused a whole request for its size. The connection stands."""


class Session:
    """A PLC has few sessions to give, so a new connection takes up the old one if it still exists.

    asyncua's own `connect` is not used: its supervisor would race with our reconnection.
    """

    def __init__(self, wiring: Wiring) -> None:
        self.ended = asyncio.Event()
        self.ended.set()
        self.hint = 0.0  # seconds that the next requests are worth carrying out; 0 is no limit
        self._address, self._key = wiring.address, wiring.key
        self._security = None if wiring.simulated else security_of(wiring)
        self._delay = 0.0 if wiring.simulated else wiring.device.connect_delay
        usual = max(_SHORTEST_SESSION, 2 * wiring.timeout)
        self._timeout = _SIMULATED_SESSION if wiring.simulated else usual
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
        if self._delay:
            await sleep_at_least(self._delay)
            self._connected()
        self.ended.clear()

    async def read(self, wanted: ua.ReadParameters) -> ua.ReadResponse:
        request = ua.ReadRequest(Parameters=wanted)
        return await self._ask(request, ua.ReadResponse, len(wanted.NodesToRead))

    async def write(self, values: list[ua.WriteValue]) -> list[ua.StatusCode]:
        request = ua.WriteRequest(Parameters=ua.WriteParameters(values))
        return list((await self._ask(request, ua.WriteResponse, len(values))).Results)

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

    async def _ask(self, request: Any, kind: Any, count: int) -> Any:
        """asyncua's own `read` and `write` would hide the time in the reply's header."""
        try:
            reply = struct_from_binary(
                kind, await self._connected().uaclient._send_request(request)
            )
            reply.ResponseHeader.ServiceResult.check()
        except Exception as error:
            if count > 1 and _named(error) in _TOO_MUCH:
                raise TooMuchError(_named(error)) from None
            raise self._distrust(_named(error)) from None
        if len(reply.Results or ()) != count:
            raise self._distrust("the reply has the wrong length")
        return reply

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
            client.application_uri = self._security.identity.application_uri
        client.security_policy = client.uaclient.security_policy = policy()
        await client.connect_socket()
        assert client.uaclient.protocol
        client.uaclient.protocol.on_connection_lost = lambda _: (
            self.abort() if self._client is client else None
        )
        self._give_hints(client.uaclient.protocol)
        await client.send_hello()
        try:
            await client.open_secure_channel()
        except Exception:
            if self._security is None or policy is SecurityPolicyNone:
                raise
            # Servers differ in how they refuse, and most do not say why.
            raise _untrusted(self._security) from None
        return client

    def _give_hints(self, protocol: Any) -> None:
        """Tell the server when we will have given up, so that it does not write later than that."""
        fill_in = protocol._setup_request_header
        protocol._setup_request_header = lambda header, _=None: fill_in(header, self.hint)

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
        key, choices = (*self._key, "security"), offers(offered)
        if (security := self._security) is None:
            if (SecurityPolicyNone.URI, ua.MessageSecurityMode.None_) not in offered:
                raise InputError("the server takes no connection without security", choices, key)
            return cast(Policy, SecurityPolicyNone)
        settings, ours = security.settings, security.identity
        policy, mode = policy_of(settings), mode_of(settings)
        if not (certificate := offered.get((policy.URI, mode))):
            how = "signing alone" if settings.security_mode == "sign" else "signing and encryption"
            problem = f"the server does not offer {settings.security} with {how}"
            raise InputError(problem, choices, key)
        server = security.trusted(certificate)
        return lambda: policy(server, ours.certificate, ours.key, mode)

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
            return InputError(f"the server refused the login ({name})", remedy, self._key)
        if security and name.startswith(("BadCertificate", "BadSecurityChecksFailed")):
            return _untrusted(security)
        return LinkError(name)


def _untrusted(security: Security) -> InputError:
    remedy = f"Add {security.identity.file} to the PLC's trusted clients, and check its clock."
    return InputError("the server refused our certificate", remedy, (*security.table, "security"))


def _named(error: Exception) -> str:
    if isinstance(error, ua.UaStatusCodeError):
        return str(ua.StatusCode(error.code).name)
    return reason(error)
