// A made-up radio under ESPHome's real proxy code. It uses internal interfaces, so the version is pinned.
//
// PROXY_DEVICES lists what is in range, as ADDRESS ADVERTISEMENT PORT for each device, the first two in hex. A
// connection to a device passes its bytes to and from that TCP port on loopback. Closing that socket is "out of range".
#pragma once

#include <cstdint>
#include <vector>

#include "esphome/components/ble_device_base/ble_gatt_client.h"
#include "esphome/components/ble_device_base/ble_hub.h"
#include "esphome/core/component.h"

namespace esphome::radio {

struct Device {
  uint64_t address = 0;
  std::vector<uint8_t> advertisement;
  uint16_t port = 0;
  bool is_connected = false;
};

// Hears each device five times a second, unless it is connected.
class Hub : public Component {
 public:
  void setup() override;
  void register_listener(ble_device_base::ESPBTDeviceListener *) {}
  void set_raw_advertisement_callback(ble_device_base::RawAdvertisementCallback callback) { on_heard_ = callback; }
  static constexpr ble_device_base::HubCapabilities get_capabilities() {
    return {.active_scan = true, .merges_scan_response = true, .gatt = true, .scan_mode_switch = false};
  }
  void get_adapter_mac(uint8_t *mac);
  bool scan_running() { return true; }
  bool scan_active() { return true; }
  bool request_scan_mode(bool) { return false; }

 private:
  void advertise();

  ble_device_base::RawAdvertisementCallback on_heard_;
};

// One slot. Every device has the service FFE0, with the characteristic FFE1 for both directions.
class Gatt : public Component {
 public:
  void loop() override;
  void set_listener(ble_device_base::GattClientListener *listener) { listener_ = listener; }
  int connect(uint64_t address, uint8_t address_type);
  int gatt_disconnect();
  bool cancel_gatt_disconnect() { return false; }
  int discover_services();
  int read_characteristic(uint16_t) { return NOT_SUPPORTED; }
  int read_descriptor(uint16_t) { return NOT_SUPPORTED; }
  int write_characteristic(uint16_t handle, const uint8_t *data, uint16_t length, bool with_response);
  int write_descriptor(uint16_t handle, const uint8_t *data, uint16_t length);
  int notify_characteristic(uint16_t handle, bool enable);
  int pair() { return NOT_SUPPORTED; }
  int update_connection_params(uint16_t, uint16_t, uint16_t, uint16_t) { return 0; }
  ble_device_base::GattServiceTable get_service_table();
  void set_connection_type(ble_device_base::ConnectionType) {}
  void release_services() {}

 private:
  static constexpr int NOT_SUPPORTED = 6;

  void end_connection(int reason);

  ble_device_base::GattClientListener *listener_ = nullptr;
  Device *device_ = nullptr;
  int socket_ = -1;
  bool is_routed_ = false;
  bool is_cccd_set_ = false;
};

}  // namespace esphome::radio

namespace esphome::ble_device_base {
using BLEHub = radio::Hub;
using BLEGattConnection = radio::Gatt;
}  // namespace esphome::ble_device_base
