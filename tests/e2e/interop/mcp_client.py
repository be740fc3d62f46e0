"""Starts `lcc mcp` with the official client, and prints what each tool answers, as JSON.

The arguments are the URL of a page, and then the command line of the server.
"""

import asyncio
import json
import os
import sys

from mcp import Client, StdioServerParameters
from mcp.types import TextContent


async def main(url: str, program: str, *arguments: str) -> None:
    calls = {
        "search": {"query": "berth"},
        "read": {"url": url},
        "changes": {},
        "diff": {"url": url},
    }
    environment = {"LCC_TOKEN": os.environ["LCC_TOKEN"]}
    server = StdioServerParameters(command=program, args=list(arguments), env=environment)
    for mode in "auto", "legacy":
        async with Client(server, mode=mode) as client:
            answers = {}
            for tool in (await client.list_tools()).tools:
                assert tool.annotations and tool.annotations.read_only_hint
                result = await client.call_tool(tool.name, calls[tool.name])
                assert not result.is_error and isinstance(result.content[0], TextContent), result
                answers[tool.name] = result.content[0].text
            print(json.dumps({"revision": client.protocol_version, "answers": answers}))


asyncio.run(main(*sys.argv[1:]))
