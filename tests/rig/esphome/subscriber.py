"""Subscribes to a proxy on loopback with Home Assistant's own client, and stays until it is killed.

Usage: subscriber.py PORT [KEY]

It prints the address of each device when it first hears it.
"""

import asyncio
import sys
from typing import Any

from aioesphomeapi import APIClient


async def main(port: int, key: str | None) -> None:
    heard: set[int] = set()

    def on_advertisements(batch: Any) -> None:
        for advertisement in batch.advertisements:
            if advertisement.address not in heard:
                heard.add(advertisement.address)
                print(f"heard {advertisement.address:012X}", flush=True)

    client = APIClient("127.0.0.1", port, None, noise_psk=key)
    await client.connect(login=True)
    client.subscribe_bluetooth_le_raw_advertisements(on_advertisements)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else None))
