// A plugin that uses what pw_protocol has for BLE and for secrets.
#include <string.h>

#include "packwatch.h"

#ifndef BLE_JSON
#define BLE_JSON \
    "{\"gatt\": [{\"service\": \"ffe0\", \"notify\": \"ffe4\", \"write\": \"ffe9\", \"write_service\": \"ffe5\"}]," \
    " \"likely\": [{\"names\": [\"RADIO-##\"]}]}"
#endif
#ifndef SIZE
#define SIZE sizeof(pw_protocol)
#endif

static uint8_t greeting[7];

static void *open_driver(const pw_setup *setup, pw_output *out) {
    static uint8_t silence[7];
    return silence;
}

static void *open_device(const pw_setup *setup, const pw_ble_device *device, pw_output *out) {
    memcpy(greeting, device->address, 6);
    greeting[6] = device->name ? device->name[0] : '?';
    return greeting;
}

static void handle_deadline(void *driver, uint64_t now, pw_output *out) {
    out->send(out, driver, sizeof greeting);
}

static void handle_bytes(void *driver, const uint8_t *bytes, size_t length, uint64_t now, pw_output *out) {
    out->refuse_setup(out, "wrong pin");
}

static void blank_request(uint8_t *request, size_t length, pw_output *out) {
    memset(request, 0, length);
}

static const pw_plugin PLUGIN = {
    .abi_version = PW_ABI_VERSION,
    .size = sizeof(pw_plugin),
    .name = "radio",
    .open = open_driver,
    .handle_bytes = handle_bytes,
    .handle_deadline = handle_deadline,
};

const pw_protocol *const *packwatch_protocols(void) {
    static const char *const secret_options[] = {"pin", NULL};
    static const pw_protocol protocol = {
        .size = SIZE,
        .plugin = &PLUGIN,
        .ble_json = BLE_JSON,
        .secret_options = secret_options,
        .open_device = open_device,
        .blank_request = blank_request,
    };
    static const pw_protocol *const protocols[] = {&protocol, NULL};
    return protocols;
}
