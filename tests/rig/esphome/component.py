"""Joins ESPHome's proxy to the made-up radio. It replaces the stock component's set-up, which refuses Linux."""

from typing import Any

import esphome.codegen as cg
import esphome.config_validation as cv

AUTO_LOAD = ["ble_device_base", "bluetooth_connection"]
SLOTS = 2

CLASSES = {"proxy": "bluetooth_proxy::BluetoothProxy", "hub": "radio::Hub"}
for number in range(SLOTS):
    CLASSES[f"gatt{number}"] = "radio::Gatt"
    CLASSES[f"slot{number}"] = "bluetooth_connection::BluetoothConnection"


def declaration(key: str) -> Any:
    parents = [] if key.startswith("slot") else [cg.Component]
    return cv.declare_id(cg.esphome_ns.class_(CLASSES[key], *parents))


CONFIG_SCHEMA = cv.Schema({cv.GenerateID(key): declaration(key) for key in CLASSES})


async def new_component(identifier: Any) -> Any:
    component = cg.new_Pvariable(identifier)
    await cg.register_component(component, {})
    return component


async def to_code(config: dict[str, Any]) -> None:
    cg.add_define("USE_BLUETOOTH_PROXY")
    cg.add_define("USE_BLUETOOTH_PROXY_CONNECTIONS")
    cg.add_define("USE_BLE_GATT_CLIENT")
    cg.add_define("BLUETOOTH_PROXY_MAX_CONNECTIONS", SLOTS)
    cg.add_define("BLUETOOTH_PROXY_ADVERTISEMENT_BATCH_SIZE", 16)
    cg.add_build_flag("-Wl,--wrap=bind")

    proxy = await new_component(config["proxy"])
    cg.add(proxy.set_active(True))
    cg.add(proxy.set_ble_hub(await new_component(config["hub"])))
    for number in range(SLOTS):
        slot = cg.new_Pvariable(config[f"slot{number}"])
        cg.add(slot.set_backend(await new_component(config[f"gatt{number}"])))
        cg.add(proxy.register_connection(slot))
