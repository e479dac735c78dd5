"""Emulates Bluetooth adapters, and batteries within their range, for the real BlueZ inside `vm`.

    air.py FOLDER BATTERIES

It runs outside the virtual machine, where Python is fast. BATTERIES is a JSON list such as
    [{"name": "JK-B2A24S", "address": "C8:47:8C:00:00:01", "module": "jk", "port": 40123}]
Each is a BLE module (see MODULES) wired to a simulated BMS on that loopback port. With `"broadcasts"`, a list of
manufacturer data in hex, it advertises the first of those and no name, and the next after each `change`.

It listens on three Unix sockets in FOLDER, for VM_CONSOLES, and then prints `ready`. `hci0` and `hci1` are adapters,
for `btattach`. `control` takes lines of a command and an address, and answers each with the state of that battery or
adapter as a line of JSON. The commands are the methods of Battery and Adapter that are listed in COMMANDS.
"""

import asyncio
import json
import sys
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bumble import att, gatt, hci
from bumble.controller import Controller
from bumble.core import UUID, AdvertisingData
from bumble.device import Connection, Device
from bumble.host import Host
from bumble.link import LocalLink
from bumble.pairing import PairingConfig, PairingDelegate
from bumble.transport.common import AsyncPipeSink, PacketParser

COMMANDS = {"state", "leave", "come_back", "restart", "hang", "change", "unplug", "plug"}
ADVERTISING_INTERVAL_MS = 250
CHATTER = b"AT\r\n"
JK_COMPANY = b"\x65\x0b\x88\xa0"

NOTIFY = gatt.Characteristic.Properties.NOTIFY
WRITE = gatt.Characteristic.Properties.WRITE
COMMAND = gatt.Characteristic.Properties.WRITE_WITHOUT_RESPONSE


@dataclass(frozen=True)
class Module:
    """A GATT layout. Of its characteristics only `requests` and `replies`, by index, are wired to the BMS."""

    service: int | str
    characteristics: list[tuple[int | str, Any]]
    requests: int | None
    replies: int
    manufacturer_data: bytes = b""
    notify_bytes: int = 20
    needs_pairing: bool = False
    # The service of `requests`, if that is another.
    request_service: int | None = None
    # It drops requests until the last characteristic has been written this.
    unlock: bytes | None = None
    # It offers writes without response, and drops them.
    drops_commands: bool = False
    # It drops a longer write.
    max_write_bytes: int = 512


MODULES = {
    "jk": Module(0xFFE0, [(0xFFE2, COMMAND), (0xFFE1, WRITE | COMMAND | NOTIFY)], 1, 1, JK_COMPANY, notify_bytes=128),
    "jk-twin": Module(0xFFE0, [(0xFFE1, WRITE | COMMAND), (0xFFE1, NOTIFY)], 0, 1, b"JK\x00\x01", notify_bytes=150),
    "jk-locked": Module(0xFFE0, [(0xFFE1, WRITE | COMMAND | NOTIFY)], 0, 0, JK_COMPANY, needs_pairing=True),
    "aty": Module(0xFFE0, [(0xFFE1, WRITE | COMMAND | NOTIFY), (0xFFE2, COMMAND)], 0, 0),
    "jbd": Module(0xFF00, [(0xFF01, NOTIFY), (0xFF02, COMMAND)], 1, 0),
    "daly": Module(0xFFF0, [(0xFFF1, NOTIFY), (0xFFF2, WRITE)], 1, 0),
    "plain": Module(0xFFE0, [(0xFFE1, WRITE | COMMAND | NOTIFY)], 0, 0),
    "two-services": Module(
        0xFFE0, [(0xFFE4, NOTIFY), (0xFFE9, COMMAND)], 1, 0, request_service=0xFFE5, max_write_bytes=20
    ),
    "notify-only": Module(0xFFE0, [(0xFFE4, NOTIFY)], None, 0),
    "hilink": Module(0xFFF0, [(0xFFF1, NOTIFY), (0xFFF2, COMMAND), (0xFFFA, WRITE)], 1, 0, unlock=b"HiLink"),
    "felicity": Module(
        "6E6F736A-4643-4D44-8FA9-0FAFD005E455",
        [("49535458-8341-43F4-A9D4-EC0E34729BB3", NOTIFY), ("49535258-184D-4BD9-BC61-20C647249616", WRITE | COMMAND)],
        1,
        0,
        notify_bytes=244,
        drops_commands=True,
    ),
    "offgridtec": Module(0xFFF0, [(0xFFF4, NOTIFY), (0xFFF6, COMMAND)], 1, 0),
}


def uuid_of(short_or_full: int | str) -> UUID:
    return UUID.from_16_bits(short_or_full) if isinstance(short_or_full, int) else UUID(short_or_full)


class Air(LocalLink):  # type: ignore[misc]
    """Carries packets between the controllers that are in range."""

    def __init__(self) -> None:
        super().__init__()
        self.batteries: list[Battery] = []
        self.out_of_range: set[Controller] = set()

    def send_advertising_pdu(self, sender_controller: Controller, packet: Any) -> None:
        if sender_controller not in self.out_of_range:
            super().send_advertising_pdu(sender_controller, packet)

    def send_acl_data(self, sender: Controller, destination: hci.Address, transport: Any, data: bytes) -> None:
        """Sends from the address that the connection was made with: Linux connects from its public one."""
        if connection := sender.le_connections.get(destination):
            for peer in self.far_ends(connection):
                loop = asyncio.get_running_loop()
                loop.call_soon(peer.controller.on_link_acl_data, connection.self_address, transport, data)

    def far_ends(self, connection: Any) -> list[Any]:
        ends = (controller.le_connections.get(connection.self_address) for controller in self.controllers)
        return [end for end in ends if end and end.self_address == connection.peer_address]

    def cut(self, controller: Controller) -> None:
        """Ends a controller's connections as a lost signal does."""
        for connection in list(controller.le_connections.values()):
            for end in [*self.far_ends(connection), connection]:
                end.controller.on_le_disconnected(end, hci.HCI_ErrorCode.CONNECTION_TIMEOUT_ERROR)


class Adapter(Controller):  # type: ignore[misc]
    """A Bluetooth 4.0 dongle. With newer features Linux waits for events that bumble never sends."""

    le_features = hci.LeFeatureMask.LE_ENCRYPTION
    pending_le_connection: Any

    def __init__(self, air: Air, address: str) -> None:
        super().__init__(address, link=air, public_address=address)
        self.address = address
        self.plugged = False
        self.overlaps = 0

    def state(self) -> dict[str, Any]:
        """`overlaps` counts the scans and connections that began while a connection was still being set up."""
        return {"overlaps": self.overlaps}

    def plug(self) -> None:
        self.plugged = True

    def unplug(self) -> None:
        self.plugged = False
        self.reset()

    def reset(self) -> None:
        self.le_scan_enable = False
        self.pending_le_connection = None
        self.link.cut(self)

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.writer = writer
        parser = PacketParser(self)
        while data := await reader.read(4096):
            if self.plugged:
                parser.feed_data(data)

    def send_hci_packet(self, packet: hci.HCI_Packet) -> None:
        if self.plugged:
            self.writer.write(bytes(packet))

    def note_overlap(self) -> None:
        peers = (battery for battery in self.link.batteries if battery.device.random_address in self.le_connections)
        self.overlaps += any(not battery.subscribed for battery in peers)

    def on_hci_reset_command(self, command: Any) -> Any:
        self.reset()
        return super().on_hci_reset_command(command)

    def on_hci_le_set_scan_enable_command(self, command: Any) -> Any:
        if command.le_scan_enable:
            self.note_overlap()
        return super().on_hci_le_set_scan_enable_command(command)

    def on_hci_le_create_connection_command(self, command: Any) -> Any:
        self.note_overlap()
        return super().on_hci_le_create_connection_command(command)

    def on_hci_le_create_connection_cancel_command(self, _command: Any) -> Any:
        if pending := self.pending_le_connection:
            self.pending_le_connection = None
            cancelled = hci.HCI_LE_Connection_Complete_Event(
                status=hci.HCI_ErrorCode.UNKNOWN_CONNECTION_IDENTIFIER_ERROR,
                connection_handle=0,
                role=hci.Role.CENTRAL,
                peer_address_type=pending.peer_address_type,
                peer_address=pending.peer_address,
                connection_interval=0,
                peripheral_latency=0,
                supervision_timeout=0,
                central_clock_accuracy=0,
            )
            asyncio.get_running_loop().call_soon(self.send_hci_packet, cancelled)
        return hci.HCI_StatusReturnParameters(hci.HCI_ErrorCode.SUCCESS)


class RefusesPairing(PairingDelegate):  # type: ignore[misc]
    async def accept(self) -> bool:
        return False


class Battery:
    """A BLE module that takes one client, and passes bytes between it and a BMS."""

    def __init__(
        self, air: Air, name: str, address: str, module: str, port: int, broadcasts: Sequence[str] = ()
    ) -> None:
        self.broadcasts = [bytes.fromhex(data) for data in broadcasts]
        self.air, self.name, self.address, self.module, self.port = air, name, address, MODULES[module], port
        self.controller = Controller(name, link=air)
        host = Host(self.controller, AsyncPipeSink(self.controller))
        self.device = Device(name=name, address=hci.Address(address), host=host)
        self.device.pairing_config_factory = lambda _connection: PairingConfig(delegate=RefusesPairing())
        self.characteristics = [self.characteristic(index) for index in range(len(self.module.characteristics))]
        self.add_services()
        if self.module.drops_commands:
            self.device.gatt_server.on_att_write_command = lambda _bearer, _request: None
        self.characteristics[self.module.replies].on("subscription", self.on_subscription)
        self.device.on("connection", self.on_connection)
        self.requests: asyncio.Queue[bytes] = asyncio.Queue()
        self.connections = 0
        self.subscribed = self.hung = self.unlocked = False

    def add_services(self) -> None:
        characteristics = list(self.characteristics)
        if self.module.request_service and self.module.requests is not None:
            apart = [characteristics.pop(self.module.requests)]
            self.device.add_service(gatt.Service(uuid_of(self.module.request_service), apart))
        self.device.add_service(gatt.Service(uuid_of(self.module.service), characteristics))

    def state(self) -> dict[str, Any]:
        clients = [address.to_string(with_type_qualifier=False) for address in self.controller.le_connections]
        return {"client": next(iter(clients), None), "connections": self.connections}

    def leave(self) -> None:
        self.air.out_of_range.add(self.controller)
        self.air.cut(self.controller)

    def come_back(self) -> None:
        self.air.out_of_range.discard(self.controller)

    def restart(self) -> None:
        self.air.cut(self.controller)

    def hang(self) -> None:
        """Stays connected but only chatters, until the next connection."""
        self.hung = True

    def change(self) -> None:
        self.broadcasts.pop(0)
        for advertising_set in self.controller.advertising_sets.values():
            advertising_set.data = bytearray(self.advertisement())

    def advertisement(self) -> bytes:
        fields = [(AdvertisingData.FLAGS, b"\x06")]
        if self.broadcasts:
            return bytes(AdvertisingData([*fields, (AdvertisingData.MANUFACTURER_SPECIFIC_DATA, self.broadcasts[0])]))
        if isinstance(self.module.service, int):
            service = self.module.service.to_bytes(2, "little")
            fields.append((AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, service))
        fields.append((AdvertisingData.COMPLETE_LOCAL_NAME, self.name.encode()))
        if self.module.manufacturer_data:
            fields.append((AdvertisingData.MANUFACTURER_SPECIFIC_DATA, self.module.manufacturer_data))
        return bytes(AdvertisingData(fields))

    async def start(self) -> None:
        await self.device.power_on()
        await self.device.start_advertising(
            advertising_data=self.advertisement(),
            auto_restart=True,
            advertising_interval_min=ADVERTISING_INTERVAL_MS,
            advertising_interval_max=ADVERTISING_INTERVAL_MS,
        )

    def characteristic(self, index: int) -> gatt.Characteristic:
        def write(_connection: Connection, request: bytes) -> None:
            if index == len(self.module.characteristics) - 1 and request == self.module.unlock:
                self.unlocked = True
            is_open = self.unlocked or self.module.unlock is None
            if index == self.module.requests and is_open and len(request) <= self.module.max_write_bytes:
                self.requests.put_nowait(request)

        def refuse(_connection: Connection, _value: bytes) -> None:
            raise att.ATT_Error(att.ErrorCode.INSUFFICIENT_AUTHENTICATION)

        access = gatt.Characteristic.READABLE | gatt.Characteristic.WRITEABLE
        subscription = gatt.GATT_CLIENT_CHARACTERISTIC_CONFIGURATION_DESCRIPTOR
        locked = gatt.Descriptor(subscription, access, att.AttributeValue(read=lambda _: b"\0\0", write=refuse))
        uuid, properties = self.module.characteristics[index]
        value = gatt.CharacteristicValue(read=lambda _connection: b"", write=write)
        descriptors = [locked] if self.module.needs_pairing else []
        return gatt.Characteristic(uuid_of(uuid), properties, access, value, descriptors)

    def on_subscription(self, *_details: object) -> None:
        self.subscribed = True

    def on_connection(self, connection: Connection) -> None:
        self.connections += 1
        self.subscribed = self.hung = self.unlocked = False
        self.requests = asyncio.Queue()
        bridge = asyncio.create_task(self.bridge())
        connection.on("disconnection", lambda _reason: bridge.cancel())

    async def bridge(self) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)

        async def pass_requests() -> None:
            while True:
                writer.write(await self.requests.get())

        async def pass_replies() -> None:
            while reply := await reader.read(self.module.notify_bytes):
                # Linux asks for a large MTU when it connects, so a piece is never cut.
                piece = CHATTER if self.hung else reply
                await self.device.notify_subscribers(self.characteristics[self.module.replies], piece)

        try:
            await asyncio.gather(pass_requests(), pass_replies())
        finally:
            writer.close()


Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Coroutine[None, None, None]]


def controller_of(devices: dict[str, Adapter | Battery]) -> Handler:
    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while line := await reader.readline():
            command, address = line.decode().split()
            assert command in COMMANDS, command
            getattr(devices[address], command)()
            writer.write(json.dumps(devices[address].state()).encode() + b"\n")

    return serve


async def main(folder: Path, batteries: list[dict[str, Any]]) -> None:
    air = Air()
    adapters = [Adapter(air, f"00:AA:01:00:00:0{index}") for index in range(2)]
    air.batteries = [Battery(air, **battery) for battery in batteries]
    for battery in air.batteries:
        await battery.start()
    for index, adapter in enumerate(adapters):
        await asyncio.start_unix_server(adapter.serve, folder / f"hci{index}")
    devices: list[Adapter | Battery] = [*adapters, *air.batteries]
    control = await asyncio.start_unix_server(controller_of({one.address: one for one in devices}), folder / "control")
    print("ready", flush=True)
    await control.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]), json.loads(sys.argv[2])))
