"""Serves made-up batteries with pymodbus, which shares no code with packwatch.

    server.py tcp PORT    Modbus TCP: a Seplos V3 at unit 1, and the manual's example at unit 7
    server.py rtu PORT    RTU frames over TCP, as from a transparent gateway: a Renogy at 0x30
    server.py pty         RTU on a pty: three packs of the manual's example, and a meter

It prints a line that starts with `ready`. SIGUSR1 makes units 2 and 7 answer "busy", until the next SIGUSR1.
"""

import asyncio
import os
import signal
import sys
import termios
import tty

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

busy = asyncio.Event()


def registers(address: int, values: list[int]) -> SimData:
    return SimData(address, values=[value & 0xFFFF for value in values], datatype=DataType.REGISTERS)


async def refuse_while_busy(*_: object) -> ExcCodes | None:
    return ExcCodes.DEVICE_BUSY if busy.is_set() else None


def shed(unit: int) -> SimDevice:
    cells_mv = [3300 + unit] * 4 + [0] * 12
    block = registers(0, [1320 + unit, -25, 80, 0b10, *cells_mv, 61, 38])
    return SimDevice(unit, [block], action=refuse_while_busy if unit in (2, 7) else None)


def seplos() -> SimDevice:
    """It has no identity and no settings, so pymodbus refuses those reads."""
    summary = registers(0x1000, [5280, -1250, 21000, 28000, 321, 750, 985, 42, 3300] + [0] * 8)
    cells = registers(0x1100, [3300] * 16 + [2946] * 10)
    pack_undervoltage = 9 * 8 + 7
    charge_enabled = 15 * 8 + 1
    bits = [bit in (pack_undervoltage, charge_enabled) for bit in range(144)]
    coils = SimData(0x1200, values=bits, datatype=DataType.BITS)
    no_inputs = SimData(0, values=[False] * 16, datatype=DataType.BITS)
    return SimDevice(1, ([coils], [no_inputs], [registers(0, [0])], [summary, cells]))


def renogy() -> SimDevice:
    """It lacks the block of limits."""
    cells = registers(5000, [4, 33, 33, 34, 33] + [0] * 12 + [1, 215] + [0] * 15)
    totals = registers(5042, [-1250, 133, 1, 9464, 1, 34464, 42])
    return SimDevice(0x30, [cells, totals, registers(5100, [0] * 6 + [0b110, 0])])


def null_modem() -> tuple[str, str]:
    """Joins two ptys, and gives their paths. It prints how the first is set up whenever that changes."""
    client_master, client = os.openpty()
    server_master, server = os.openpty()
    tty.setraw(client)
    tty.setraw(server)
    last_line = ""

    def pass_request() -> None:
        nonlocal last_line
        # A pty drops the flag that turns parity on, but keeps these two.
        flags = termios.tcgetattr(client)[2]
        line = f"odd_parity={bool(flags & termios.PARODD)} two_stop_bits={bool(flags & termios.CSTOPB)}"
        if line != last_line:
            print(line, flush=True)
            last_line = line
        os.write(server_master, os.read(client_master, 4096))

    loop = asyncio.get_running_loop()
    loop.add_reader(client_master, pass_request)
    loop.add_reader(server_master, lambda: os.write(client_master, os.read(server_master, 4096)))
    return os.ttyname(client), os.ttyname(server)


async def main() -> None:
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGUSR1, lambda: busy.clear() if busy.is_set() else busy.set())
    server: ModbusSerialServer | ModbusTcpServer
    if sys.argv[1] == "pty":
        place, server_path = null_modem()
        meter = SimDevice(4, [registers(0, [2300] * 22)])
        server = ModbusSerialServer([shed(1), shed(2), shed(3), meter], port=server_path, ignore_missing_devices=True)
    else:
        place = sys.argv[2]
        address = ("127.0.0.1", int(place))
        if sys.argv[1] == "tcp":
            server = ModbusTcpServer([seplos(), shed(7)], address=address)
        else:
            server = ModbusTcpServer([renogy()], address=address, framer=FramerType.RTU, ignore_missing_devices=True)
    await server.serve_forever(background=True)
    print("ready", place, flush=True)
    await asyncio.Event().wait()


asyncio.run(main())
