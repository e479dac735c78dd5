// Two protocols in one library, built against today's header. The macros make the variants that must be refused.

#include "packwatch.h"

#ifndef SECOND_NAME
#define SECOND_NAME "second"
#endif
#ifndef SIZE
#define SIZE sizeof(pw_protocol)
#endif
#ifndef SECOND_PLUGIN
#define SECOND_PLUGIN &SECOND
#endif
#ifndef LIST
#define LIST protocols
#endif
// What the first protocol declares safe: a Modbus read.
#ifndef REQUEST
#define REQUEST 0x01, 0x03, 0x14, 0x00, 0x00, 0x08, 0x41, 0xFC
#endif

static void *open_driver(const pw_setup *setup, pw_output *out) {
    static char state;
    return &state;
}

// Gives a reading for each `letter`.
static void read_letters(uint8_t letter, double volts, const uint8_t *bytes, size_t length, pw_output *out) {
    const pw_field reading = {.key = PW_VOLTAGE_V, .number = volts};
    for (size_t at = 0; at < length; at++) {
        if (bytes[at] == letter) {
            out->accept_frame(out);
            out->report(out, PW_READING, PW_NO_ADDRESS, &reading, 1);
        }
    }
}

static void read_a(void *driver, const uint8_t *bytes, size_t length, uint64_t now, pw_output *out) {
    read_letters('a', 12, bytes, length, out);
}

static void read_b(void *driver, const uint8_t *bytes, size_t length, uint64_t now, pw_output *out) {
    read_letters('b', 24, bytes, length, out);
}

static bool begin_probe(void *driver, const uint8_t *known, size_t count, pw_output *out) {
    static const uint8_t request[] = {REQUEST};
    out->send(out, request, sizeof request);
    if (count > 0) {
        out->send(out, known, count);
    }
    return true;
}

static const pw_plugin FIRST = {
    .abi_version = PW_ABI_VERSION,
    .size = sizeof(pw_plugin),
    .name = "first",
    .open = open_driver,
    .handle_bytes = read_a,
};

static const pw_plugin SECOND = {
    .abi_version = PW_ABI_VERSION,
    .size = sizeof(pw_plugin),
    .name = SECOND_NAME,
    .open = open_driver,
    .handle_bytes = read_b,
};

const pw_protocol *const *packwatch_protocols(void) {
    static const pw_protocol first = {.size = sizeof(pw_protocol), .plugin = &FIRST, .begin_probe = begin_probe};
    // What follows the entry stands for members that a later header adds.
    static const struct {
        pw_protocol protocol;
        char later[64];
    } second = {{.size = SIZE, .plugin = SECOND_PLUGIN}, "not zero"};
    static const pw_protocol *const protocols[] = {&first, &second.protocol, NULL};
    return LIST;
}

const pw_plugin *packwatch_plugin(void) {
    return &FIRST;
}
