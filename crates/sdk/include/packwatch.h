// The interface between packwatch and a driver plugin. SPDX-License-Identifier: MIT OR Apache-2.0
// Generated from the SDK's abi.rs; do not edit.
//
// A plugin is a shared library that holds one or more protocols. A protocol's driver does no I/O and reads no clock: it
// is given input and the time, and answers through a pw_output.
//
// - What the collector passes to a function is valid until that function returns. Copy what you keep.
// - What the plugin passes to a pw_output is copied before that call returns.
// - A driver is in one call at a time, but not always on one thread. Different drivers run at the same time.
// - Strings are UTF-8. No exception or longjmp may leave a function.
// - A built plugin keeps working in later collectors with the same PW_ABI_VERSION. Before using a member that a later
//   header adds to pw_setup or pw_output, ask PW_HAS whether the running collector has it.

#ifndef PACKWATCH_H
#define PACKWATCH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// Times are in nanoseconds. `now` is monotonic, and counts from when the connection opened.
#define PW_SECOND UINT64_C(1000000000)

// The number of items in an array.
#define PW_COUNT(array) (sizeof(array) / sizeof((array)[0]))

// Whether the running collector has a member, as in PW_HAS(pw_output, out, wake_at).
#define PW_HAS(type, pointer, member) ((pointer)->size >= offsetof(type, member) + sizeof((pointer)->member))

struct pw_plugin;
struct pw_protocol;
struct pw_output;

// Define this function. It returns the library's protocols, ended by NULL, which live as long as the library.
#ifdef __cplusplus
extern "C"
#endif
__attribute__((visibility("default"))) const struct pw_protocol *const *packwatch_protocols(void);

// Define this one too, for collectors that know no other. It returns the first protocol's table. A library with only
// this function has that one protocol.
#ifdef __cplusplus
extern "C"
#endif
__attribute__((visibility("default"))) const struct pw_plugin *packwatch_plugin(void);

// Changes only if plugins that were built before cannot work any more.
#define PW_ABI_VERSION 1

// The driver reads a byte stream, from a serial port, TCP or BLE.
#define PW_INPUT_BYTES 0

// The driver reads CAN frames.
#define PW_INPUT_CAN 1

// A recording. Nothing is sent, and the time may stand still.
#define PW_TRANSPORT_CAPTURE 0

// A UART or RS485 port, directly or through a TCP gateway.
#define PW_TRANSPORT_SERIAL 1

// Bluetooth Low Energy.
#define PW_TRANSPORT_BLE 2

// A CAN bus.
#define PW_TRANSPORT_CAN 3

// The frame's checksum is wrong.
#define PW_REJECT_CHECKSUM 0

// Its layout is wrong.
#define PW_REJECT_MALFORMED 1

// The rest of it never came.
#define PW_REJECT_TRUNCATED 2

// It holds values that no battery can have.
#define PW_REJECT_IMPLAUSIBLE 3

// It repeats an earlier frame although the sender's counter should have moved.
#define PW_REJECT_FROZEN 4

// Set in a CAN identifier of 29 bits.
#define PW_CAN_EXTENDED 2147483648

// The address of a pack that has its link to itself.
#define PW_NO_ADDRESS -1

// A report of measurements.
#define PW_READING 0

// A report of the device's identity, whole.
#define PW_INFO 1

// A report of the device's settings, whole. Its fields are all `PW_NAMED_` ones.
#define PW_SETTINGS 2

// Any report: a further `number`, with its `name`.
#define PW_NAMED_NUMBER 1

// Any report: a further flag, with its `name`.
#define PW_NAMED_FLAG 2

// Any report: a further `text`, with its `name`.
#define PW_NAMED_TEXT 3

// Any report: a further list of `cells`, with its `name`.
#define PW_NAMED_CELLS 4

// Reading: pack voltage.
#define PW_VOLTAGE_V 100

// Reading: current, positive while charging.
#define PW_CURRENT_A 101

// Reading: power, positive while charging. The collector derives it from voltage and current.
#define PW_POWER_W 102

// Reading: state of charge.
#define PW_SOC_PERCENT 103

// Reading: state of health.
#define PW_SOH_PERCENT 104

// Reading: charge left.
#define PW_REMAINING_AH 105

// Reading: charge when full.
#define PW_CAPACITY_AH 106

// Reading: charge cycled over the pack's life.
#define PW_CYCLED_AH 107

// Reading: cycles over the pack's life.
#define PW_CYCLES 108

// Reading: the running time of the BMS.
#define PW_UPTIME_S 109

// Reading: balancing current, negative while a cell is drained.
#define PW_BALANCE_CURRENT_A 110

// Reading, flag: the charge MOSFET conducts.
#define PW_CHARGE_ENABLED 111

// Reading, flag: the discharge MOSFET conducts.
#define PW_DISCHARGE_ENABLED 112

// Reading, flag: the balancer is at work.
#define PW_BALANCING 113

// Reading, flag: the values are possible but odd.
#define PW_SUSPECT 114

// Reading: the voltages of the `cells`.
#define PW_CELLS_V 115

// Reading: the temperature of the sensor with this `name`: `mosfet`, `board`, `probe1`..., `max`, `min`.
#define PW_TEMPERATURE_C 116

// Reading, flag: the protection with this `name` is active. Any such field says that those not listed are inactive.
#define PW_PROTECTION 117

// Reading: the vendor's own code for the protections, in `bits`.
#define PW_PROTECTIONS_RAW 118

// Info, `text`: the model.
#define PW_MODEL 200

// Info, `text`: the hardware version.
#define PW_HARDWARE_VERSION 201

// Info, `text`: the firmware version.
#define PW_FIRMWARE_VERSION 202

// Info, `text`: the serial number.
#define PW_SERIAL_NUMBER 203

// Info, `text`: the name that the owner gave the device.
#define PW_DEVICE_NAME 204

// Info, flag: a password is still the factory's. Never report the password itself.
#define PW_FACTORY_PASSWORD 205

// Where a BLE device takes requests and gives replies. Each is a 16-bit UUID such as "ffe0", or a full one.
typedef struct pw_ble_profile {
  // The service.
  const char *service;
  // The characteristic that notifies.
  const char *notify;
  // The characteristic that is written.
  const char *write;
} pw_ble_profile;

// One entry of a source's `options` table.
typedef struct pw_option {
  // Its key.
  const char *name;
  // Its value: a string as it is, without quotes, and anything else as in `json`.
  const char *text;
  // Its value in JSON.
  const char *json;
} pw_option;

// A file that an option names.
typedef struct pw_file {
  // The option's key.
  const char *name;
  // The file's content.
  const uint8_t *bytes;
  // How many bytes there are.
  size_t length;
} pw_file;

// What a driver is told when it is made.
typedef struct pw_setup {
  // The size of this struct in the running collector. Check it before reading any other member.
  uint32_t size;
  // A `PW_TRANSPORT_` value. Refuse one that you do not know.
  uint32_t transport;
  // Decode frames with a wrong checksum too.
  bool ignore_checksums;
  // How often to poll. Zero means as often as the protocol allows.
  uint64_t interval;
  // On a shared bus, the addresses that the user listed. None means whichever packs answer.
  const uint8_t *addresses;
  // How many there are.
  size_t address_count;
  // The source's `options` table.
  const struct pw_option *options;
  // How many there are.
  size_t option_count;
  // The files that options ending in `_file` name.
  const struct pw_file *files;
  // How many there are.
  size_t file_count;
} pw_setup;

// One value in a report. Its key says which other members are read; leave the rest zero.
//
// Leave out a value that the BMS does not report, or set `number` to NAN. A flag is a `number` that is 0 or not.
typedef struct pw_field {
  // Which value this is. A collector passes over keys that are newer than it is.
  uint64_t key;
  // Up to 64 of `a-z`, `0-9` and `_`, ending in the unit if there is one: `fan_percent`.
  const char *name;
  // The length of `name`, or 0 if a NUL ends it.
  size_t name_length;
  // A number or a flag.
  double number;
  // A vendor's code.
  uint64_t bits;
  // UTF-8 text.
  const char *text;
  // One number per cell, cell 1 first; NAN for a gap.
  const double *cells;
  // The number of `cells`; or the length of `text`, or 0 if a NUL ends it.
  size_t length;
} pw_field;

// Takes a driver's answers to one call. Each function is given this struct first, and copies what it is passed.
typedef struct pw_output {
  // The size of this struct in the running collector.
  uint32_t size;
  // The collector's own.
  void *host;
  // Reports a `PW_READING`, `PW_INFO` or `PW_SETTINGS` of the pack at `address`, or at `PW_NO_ADDRESS`.
  void (*report)(struct pw_output *out, uint32_t kind, int32_t address, const struct pw_field *fields, size_t count);
  // Counts a good frame from the battery.
  void (*accept_frame)(struct pw_output *out);
  // Counts a dropped frame, for a `PW_REJECT_` reason. `detail` must not quote the frame, which may hold a password.
  void (*reject_frame)(struct pw_output *out, uint32_t reason, const char *detail);
  // Counts frames that the battery sent and that never arrived.
  void (*lost_frames)(struct pw_output *out, uint32_t count);
  // Sends a request. It must be one that only reads.
  void (*send)(struct pw_output *out, const uint8_t *bytes, size_t length);
  // Asks for `handle_deadline` at `time`, in place of any earlier such wish.
  void (*wake_at)(struct pw_output *out, uint64_t time);
  // Gives up on this connection. The collector opens a new one, with a new driver.
  void (*reconnect)(struct pw_output *out, const char *reason);
  // Reports a bug, as a panic does in Rust. Once the call returns, the driver is closed and its source restarts.
  void (*fail)(struct pw_output *out, const char *message);
  // In `open`: says what is wrong with the options, and how to put it right. Later: gives up for good, as when the
  // device refuses a password. Call `reconnect` as well then, for collectors that know only that.
  void (*refuse_setup)(struct pw_output *out, const char *message);
  // In `open`: adds a CAN identifier to the kernel's filter. Without any, all frames arrive.
  void (*want_can_id)(struct pw_output *out, uint32_t id);
} pw_output;

// A protocol: what the collector must know about it, and the functions of its driver.
//
// Only `abi_version`, `size`, `name`, `open` and one of `handle_bytes` and `handle_can` must be set.
typedef struct pw_plugin {
  // `PW_ABI_VERSION`.
  uint32_t abi_version;
  // `sizeof(pw_plugin)`.
  uint32_t size;
  // The name in a source's `protocol`: lower-case letters, digits and `-`.
  const char *name;
  // One line that says which batteries speak it.
  const char *summary;
  // Other names that select it, ended by NULL.
  const char *const *aliases;
  // The protections that it can report beyond the shared ones, ended by NULL.
  const char *const *protections;
  // Baud rates in use, the usual one first.
  const uint32_t *baud_rates;
  // How many there are.
  size_t baud_rate_count;
  // GATT layouts in use, tried in order.
  const struct pw_ble_profile *ble_profiles;
  // How many there are.
  size_t ble_profile_count;
  // Company ids in advertisements that suggest this protocol.
  const uint16_t *ble_company_ids;
  // How many there are.
  size_t ble_company_id_count;
  // Beginnings of advertised names that suggest this protocol, ended by NULL.
  const char *const *ble_name_prefixes;
  // A `PW_INPUT_` value.
  uint32_t input;
  // For how many seconds the driver hears the link before it may send.
  uint32_t listens_first_s;
  // Whether one link carries several packs, each with an address.
  bool shared_bus;
  // Makes a driver for one connection and returns its state. To refuse, call `out->refuse_setup` and return NULL.
  void *(*open)(const struct pw_setup *setup, struct pw_output *out);
  // Frees a driver.
  void (*close)(void *driver);
  // Takes bytes from the link. Their boundaries mean nothing.
  void (*handle_bytes)(void *driver, const uint8_t *bytes, size_t length, uint64_t now, struct pw_output *out);
  // Takes a CAN frame of up to 64 bytes.
  void (*handle_can)(void *driver, uint32_t id, const uint8_t *data, size_t length, uint64_t now, struct pw_output *out);
  // Called once when the link opens, and then whenever the time given to `out->wake_at` has come.
  void (*handle_deadline)(void *driver, uint64_t now, struct pw_output *out);
  // Called at the end of a capture: reports whatever a partial poll cycle holds.
  void (*finish)(void *driver, struct pw_output *out);
  // Overwrites the passwords in received bytes before they are recorded. Returns how many leading bytes are now safe;
  // the rest come again with more behind them. With `at_end`, all must be made safe.
  size_t (*blank_secrets)(uint8_t *bytes, size_t length, bool at_end, struct pw_output *out);
} pw_plugin;

// The device at the other end of a BLE link.
typedef struct pw_ble_device {
  // Its address, in the order in which it is written.
  uint8_t address[6];
  // The name that it advertises, or NULL.
  const char *name;
} pw_ble_device;

// One entry in the list that `packwatch_protocols` returns.
typedef struct pw_protocol {
  // `sizeof(pw_protocol)`.
  uint32_t size;
  // Its description and its driver.
  const struct pw_plugin *plugin;
  // Called right after `open` when the user has not named this protocol, so that the link may lead to a stranger.
  // Pass `out->send` each request that is a read to every device, and return true; this call sends nothing. With
  // false or NULL, the driver declares nothing, and its requests go out unless they are a write in a known protocol.
  //
  // Until the driver has accepted a frame or made a report, the collector sends no others. On a shared bus the
  // driver must go on sending only these to each address, until the pack there has proved to be of its kind. The
  // `known` addresses have proved that on an earlier connection.
  bool (*begin_probe)(void *driver, const uint8_t *known, size_t count, struct pw_output *out);
  // The protocol's BLE form as a JSON object, which replaces the `ble_` members of its `pw_plugin`. The manual's
  // page on plugins gives the keys. NULL if those members say it all.
  const char *ble_json;
  // The options that are keys or passwords, ended by NULL. The collector keeps each as text, takes it from a file
  // if `NAME_file` is set, and never shows it.
  const char *const *secret_options;
  // Called in place of `open` on a live BLE link, if it is set.
  void *(*open_device)(const struct pw_setup *setup, const struct pw_ble_device *device, struct pw_output *out);
  // Overwrites the passwords in one whole request of this driver before it is recorded.
  void (*blank_request)(uint8_t *request, size_t length, struct pw_output *out);
} pw_protocol;

#endif  /* PACKWATCH_H */
