#include <arpa/inet.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <sstream>
#include <string>

// The build gives radio.h this name, by which ESPHome looks for a platform's radio.
#include "esphome/components/bluetooth_connection/bluetooth_connection_gatt_backend.h"

namespace esphome::radio {

using namespace ble_device_base;

namespace {

// Not the default of 0, so that a client has to pass on what it heard.
constexpr uint8_t RANDOM_ADDRESS = 1;
constexpr uint16_t MTU_BYTES = 23;
constexpr uint16_t SERVICE_HANDLE = 0x0E;
constexpr uint16_t VALUE_HANDLE = 0x12;
constexpr uint16_t CCCD_HANDLE = 0x13;
constexpr uint8_t WRITES_AND_NOTIFIES = 0x1C;

constexpr int BAD_HANDLE = 1;
constexpr int OUT_OF_RANGE = 8;
constexpr int CLOSED_BY_CLIENT = 22;
constexpr int CANNOT_CONNECT = 133;

std::vector<Device> devices;

const char *required_variable(const char *name) {
  const char *value = std::getenv(name);
  if (value == nullptr) {
    std::fprintf(stderr, "%s is not set\n", name);
    std::exit(2);
  }
  return value;
}

sockaddr_in loopback(uint16_t port) {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_port = htons(port);
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  return address;
}

}  // namespace

void Hub::setup() {
  std::istringstream list(required_variable("PROXY_DEVICES"));
  Device device;
  std::string hex;
  while (list >> std::hex >> device.address >> hex >> std::dec >> device.port) {
    device.advertisement.clear();
    for (size_t digit = 0; digit < hex.size(); digit += 2) {
      device.advertisement.push_back(std::stoi(hex.substr(digit, 2), nullptr, 16));
    }
    devices.push_back(device);
  }
  set_interval(200, [this] { advertise(); });
}

void Hub::advertise() {
  for (const Device &device : devices) {
    if (on_heard_.is_set() && !device.is_connected) {
      uint16_t length = device.advertisement.size();
      on_heard_.invoke({device.address, device.advertisement.data(), length, -60, RANDOM_ADDRESS});
    }
  }
}

void Hub::get_adapter_mac(uint8_t *mac) { std::memset(mac, 2, 6); }

void Gatt::loop() {
  uint8_t value[MTU_BYTES - 3];
  while (socket_ >= 0) {
    ssize_t length = ::recv(socket_, value, sizeof value, MSG_DONTWAIT);
    if (length < 0) {
      break;
    }
    if (length == 0) {
      end_connection(OUT_OF_RANGE);
    } else if (is_routed_ && is_cccd_set_) {
      listener_->on_notify_data(VALUE_HANDLE, value, length);
    }
  }
}

int Gatt::connect(uint64_t address, uint8_t address_type) {
  for (Device &device : devices) {
    if (device.address == address && address_type == RANDOM_ADDRESS) {
      device_ = &device;
    }
  }
  if (device_ == nullptr) {
    return CANNOT_CONNECT;
  }
  sockaddr_in battery = loopback(device_->port);
  socket_ = ::socket(AF_INET, SOCK_STREAM, 0);
  if (::connect(socket_, reinterpret_cast<sockaddr *>(&battery), sizeof battery) != 0) {
    end_connection(CANNOT_CONNECT);
    return 0;
  }
  device_->is_connected = true;
  defer([this] { listener_->on_connection_state(true, MTU_BYTES, 0); });
  return 0;
}

int Gatt::gatt_disconnect() {
  if (socket_ < 0) {
    return -1;
  }
  end_connection(CLOSED_BY_CLIENT);
  return 0;
}

void Gatt::end_connection(int reason) {
  ::close(socket_);
  socket_ = -1;
  device_->is_connected = false;
  device_ = nullptr;
  is_routed_ = false;
  is_cccd_set_ = false;
  defer([this, reason] { listener_->on_connection_state(false, 0, reason); });
}

int Gatt::discover_services() {
  defer([this] { listener_->on_service_discovery_done(0); });
  return 0;
}

int Gatt::write_characteristic(uint16_t handle, const uint8_t *data, uint16_t length, bool) {
  bool is_written = handle == VALUE_HANDLE && ::send(socket_, data, length, MSG_NOSIGNAL) == length;
  defer([this, handle, is_written] { listener_->on_write_result(handle, is_written ? 0 : BAD_HANDLE); });
  return 0;
}

int Gatt::write_descriptor(uint16_t handle, const uint8_t *data, uint16_t length) {
  is_cccd_set_ = handle == CCCD_HANDLE && length == 2 && data[0] == 1;
  defer([this, handle] { listener_->on_write_result(handle, handle == CCCD_HANDLE ? 0 : BAD_HANDLE); });
  return 0;
}

int Gatt::notify_characteristic(uint16_t handle, bool enable) {
  is_routed_ = enable && handle == VALUE_HANDLE;
  defer([this, handle, enable] { listener_->on_notify_state(handle, enable, 0); });
  return 0;
}

GattServiceTable Gatt::get_service_table() {
  static const GattDescriptor CCCD{ESPBTUUID::from_uint16(0x2902), CCCD_HANDLE};
  static const GattCharacteristic VALUE{
      ESPBTUUID::from_uint16(0xFFE1), VALUE_HANDLE, CCCD_HANDLE, WRITES_AND_NOTIFIES, 0, 1};
  static const GattService SERVICE{ESPBTUUID::from_uint16(0xFFE0), SERVICE_HANDLE, CCCD_HANDLE, 0, 1};
  return {&SERVICE, &VALUE, &CCCD, 1, 1, 1};
}

// The server would listen on every interface, at a port that is compiled in. The linker sends its `bind` here, which
// keeps it on loopback, at PROXY_PORT.
extern "C" int __real_bind(int socket, const sockaddr_in *address, socklen_t length);

extern "C" int __wrap_bind(int socket, const sockaddr *wanted, socklen_t) {
  if (wanted->sa_family != AF_INET) {
    return -1;
  }
  sockaddr_in address = loopback(std::atoi(required_variable("PROXY_PORT")));
  return __real_bind(socket, &address, sizeof address);
}

}  // namespace esphome::radio
