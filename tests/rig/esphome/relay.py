"""Gives a plaintext ESPHome proxy its encryption, which its Linux build lacks.

Usage: relay.py PORT PROXY_PORT KEY

It answers the Noise handshake on PORT, and turns each frame into a plaintext one for PROXY_PORT and the reverse. Both
ports are on loopback. KEY is in base64.
"""

import asyncio
import base64
import struct
import sys
from asyncio import StreamReader, StreamWriter

from cryptography.exceptions import InvalidTag
from noise.connection import NoiseConnection

LOOPBACK = "127.0.0.1"


class Refusal(Exception):
    """Its text is the reason that the client is given."""


async def read_noise_frame(reader: StreamReader) -> bytes:
    indicator, length = struct.unpack(">BH", await reader.readexactly(3))
    if indicator != 1:
        raise Refusal("Bad indicator byte")
    return await reader.readexactly(length)


def noise_frame(body: bytes) -> bytes:
    return struct.pack(">BH", 1, len(body)) + body


async def read_varint(reader: StreamReader) -> int:
    byte = (await reader.readexactly(1))[0]
    if byte < 0x80:
        return byte
    return byte & 0x7F | await read_varint(reader) << 7


def varint(number: int) -> bytes:
    if number < 0x80:
        return bytes([number])
    return bytes([number & 0x7F | 0x80]) + varint(number >> 7)


async def shake_hands(reader: StreamReader, writer: StreamWriter, key: bytes) -> NoiseConnection:
    noise = NoiseConnection.from_name(b"Noise_NNpsk0_25519_ChaChaPoly_SHA256")
    noise.set_as_responder()
    noise.set_psks(key)
    noise.set_prologue(b"NoiseAPIInit\0\0")
    noise.start_handshake()
    await read_noise_frame(reader)
    writer.write(noise_frame(b"\x01proxy\x00020202020202\x00"))
    first = await read_noise_frame(reader)
    try:
        noise.read_message(first[1:])
    except InvalidTag as error:
        raise Refusal("Handshake MAC failure") from error
    writer.write(noise_frame(b"\0" + noise.write_message()))
    return noise


async def decrypt(noise: NoiseConnection, client: StreamReader, proxy: StreamWriter) -> None:
    while True:
        message = noise.decrypt(await read_noise_frame(client))
        kind, length = struct.unpack(">HH", message[:4])
        proxy.write(b"\0" + varint(length) + varint(kind) + message[4:])


async def encrypt(noise: NoiseConnection, proxy: StreamReader, client: StreamWriter) -> None:
    while True:
        await proxy.readexactly(1)
        length = await read_varint(proxy)
        kind = await read_varint(proxy)
        payload = await proxy.readexactly(length)
        client.write(noise_frame(noise.encrypt(struct.pack(">HH", kind, length) + payload)))


async def relay(reader: StreamReader, writer: StreamWriter, proxy_port: int, key: bytes) -> None:
    noise = await shake_hands(reader, writer, key)
    proxy_reader, proxy_writer = await asyncio.open_connection(LOOPBACK, proxy_port)
    try:
        async with asyncio.TaskGroup() as directions:
            directions.create_task(decrypt(noise, reader, proxy_writer))
            directions.create_task(encrypt(noise, proxy_reader, writer))
    finally:
        proxy_writer.close()


async def main(port: int, proxy_port: int, key: bytes) -> None:
    async def serve(reader: StreamReader, writer: StreamWriter) -> None:
        try:
            await relay(reader, writer, proxy_port, key)
        except* Refusal as refusal:
            writer.write(noise_frame(b"\x01" + str(refusal.exceptions[0]).encode()))
        except* (asyncio.IncompleteReadError, ConnectionError):
            print("one end has hung up", flush=True)
        finally:
            writer.close()

    server = await asyncio.start_server(serve, LOOPBACK, port)
    print("ready", flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), int(sys.argv[2]), base64.b64decode(sys.argv[3])))
