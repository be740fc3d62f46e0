"""Prints its port, and saves each mail in the folder given, as an mbox named 0.eml, 1.eml and so on.

With a user and a password as further arguments, it needs STARTTLS and that login. The folder then
holds its cert.pem and key.pem.
"""

import asyncio
import itertools
import mailbox
import ssl
import sys
from pathlib import Path

from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session

FOLDER = Path(sys.argv[1])
NUMBERS = itertools.count()


class Inbox:
    async def handle_DATA(self, _server: SMTP, _session: Session, envelope: Envelope) -> str:
        draft = mailbox.mbox(FOLDER / "draft")
        draft.add((envelope.original_content or b"").replace(b"\r\n", b"\n"))
        draft.close()
        (FOLDER / "draft").rename(FOLDER / f"{next(NUMBERS)}.eml")
        return "250 OK"


def check_login(
    _server: SMTP, _session: Session, _envelope: Envelope, _mechanism: str, given: LoginPassword
) -> AuthResult:
    is_right = [given.login.decode(), given.password.decode()] == sys.argv[2:]
    return AuthResult(success=is_right, handled=False)


def connection() -> SMTP:
    if not sys.argv[2:]:
        return SMTP(Inbox(), hostname="localhost")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(FOLDER / "cert.pem", FOLDER / "key.pem")
    return SMTP(
        Inbox(),
        hostname="localhost",
        tls_context=tls,
        require_starttls=True,
        auth_required=True,
        authenticator=check_login,
    )


async def main() -> None:
    loop = asyncio.get_running_loop()
    server = await loop.create_server(connection, "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


asyncio.run(main())
