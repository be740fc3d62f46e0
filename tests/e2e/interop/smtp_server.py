"""Prints its port, and saves each mail in the folder given, as an mbox named 0.eml, 1.eml and so on."""

import asyncio
import itertools
import mailbox
import sys
from pathlib import Path

from aiosmtpd.smtp import SMTP, Envelope, Session

FOLDER = Path(sys.argv[1])
NUMBERS = itertools.count()


class Inbox:
    async def handle_DATA(self, _server: SMTP, _session: Session, envelope: Envelope) -> str:
        draft = mailbox.mbox(FOLDER / "draft")
        draft.add((envelope.original_content or b"").replace(b"\r\n", b"\n"))
        draft.close()
        (FOLDER / "draft").rename(FOLDER / f"{next(NUMBERS)}.eml")
        return "250 OK"


async def main() -> None:
    loop = asyncio.get_running_loop()
    server = await loop.create_server(lambda: SMTP(Inbox(), hostname="localhost"), "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


asyncio.run(main())
