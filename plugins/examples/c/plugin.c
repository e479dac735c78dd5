// A packwatch driver in C. Replace this example protocol with your battery's.
//
// At 9600 baud, the request AC 01 AD is answered by 19 bytes that start with AC 81 and end with their sum.
//
//     cc -shared -fPIC -O2 -Wall -o libacme.so plugin.c

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "packwatch.h"

enum { FRAME_LENGTH = 19, CELL_COUNT = 4, NO_PROBE = -128 };

static const uint8_t REQUEST[] = {0xAC, 0x01, 0xAD};
static const uint64_t SHORTEST_INTERVAL = PW_SECOND / 10;

// One connection to a battery.
typedef struct {
    uint64_t interval;
    bool polls;
    bool ignore_checksums;
    uint8_t frame[FRAME_LENGTH];
    size_t filled;
} bms;

static void *open_bms(const pw_setup *setup, pw_output *out) {
    if (!PW_HAS(pw_setup, setup, file_count)) {
        out->refuse_setup(out, "the collector's setup is too short for this plugin; upgrade the collector");
        return NULL;
    }
    if (setup->transport > PW_TRANSPORT_CAN) {
        out->refuse_setup(out, "this plugin does not know the link's transport; use a serial or a TCP link");
        return NULL;
    }
    if (setup->option_count > 0) {
        out->refuse_setup(out, "this protocol takes no options; remove them");
        return NULL;
    }
    bms *self = calloc(1, sizeof *self);
    if (self == NULL) {
        out->fail(out, "out of memory");
        return NULL;
    }
    self->interval = setup->interval > SHORTEST_INTERVAL ? setup->interval : SHORTEST_INTERVAL;
    self->polls = setup->transport != PW_TRANSPORT_CAPTURE;
    self->ignore_checksums = setup->ignore_checksums;
    return self;
}

// `scan` sends these to devices of unknown make, so list only what no device could take for a write.
static bool begin_probe(void *driver, const uint8_t *known, size_t count, pw_output *out) {
    (void)driver;
    (void)known;
    (void)count;
    out->send(out, REQUEST, sizeof REQUEST);
    return true;
}

static void handle_deadline(void *driver, uint64_t now, pw_output *out) {
    bms *self = driver;
    if (self->polls) {
        out->send(out, REQUEST, sizeof REQUEST);
        out->wake_at(out, now - now % self->interval + self->interval);
    }
}

static uint16_t u16_be(const uint8_t *bytes) {
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

static void report(const uint8_t *frame, pw_output *out) {
    double cells_v[CELL_COUNT];
    for (size_t cell = 0; cell < CELL_COUNT; cell++) {
        // Dividing keeps the digits that the BMS sent. Multiplying by 0.001 does not.
        cells_v[cell] = u16_be(frame + 10 + 2 * cell) / 1000.0;
    }
    const int8_t celsius = (int8_t)frame[7];
    const uint8_t faults = frame[8];
    const pw_field reading[] = {
        {.key = PW_VOLTAGE_V, .number = u16_be(frame + 2) / 100.0},
        // In packwatch, current is positive while charging.
        {.key = PW_CURRENT_A, .number = -(int16_t)u16_be(frame + 4) / 100.0},
        {.key = PW_SOC_PERCENT, .number = frame[6]},
        {.key = PW_CELLS_V, .cells = cells_v, .length = CELL_COUNT},
        {.key = PW_TEMPERATURE_C, .name = "probe1", .number = celsius == NO_PROBE ? NAN : celsius},
        {.key = PW_PROTECTION, .name = "cell_overvoltage", .number = faults & 1},
        {.key = PW_PROTECTION, .name = "short_circuit", .number = faults & 2},
        {.key = PW_PROTECTION, .name = "fan_fault", .number = faults & 4},
        {.key = PW_PROTECTIONS_RAW, .bits = faults},
        {.key = PW_NAMED_NUMBER, .name = "fan_percent", .number = frame[9]},
    };
    out->accept_frame(out);
    out->report(out, PW_READING, PW_NO_ADDRESS, reading, PW_COUNT(reading));
}

static bool has_good_sum(const uint8_t *frame) {
    uint8_t sum = 0;
    for (size_t at = 0; at < FRAME_LENGTH - 1; at++) {
        sum += frame[at];
    }
    return sum == frame[FRAME_LENGTH - 1];
}

// Slides a window of one frame over the stream, so neither noise nor the boundaries of chunks matter.
static void handle_bytes(void *driver, const uint8_t *bytes, size_t length, uint64_t now, pw_output *out) {
    (void)now;
    bms *self = driver;
    for (size_t at = 0; at < length; at++) {
        self->frame[self->filled++] = bytes[at];
        if (self->filled < FRAME_LENGTH) {
            continue;
        }
        if (self->frame[0] == 0xAC && self->frame[1] == 0x81) {
            if (self->ignore_checksums || has_good_sum(self->frame)) {
                report(self->frame, out);
                self->filled = 0;
                continue;
            }
            out->reject_frame(out, PW_REJECT_CHECKSUM, "the frame's checksum is wrong");
        }
        self->filled--;
        memmove(self->frame, self->frame + 1, self->filled);
    }
}

static const uint32_t BAUD_RATES[] = {9600};
static const char *const PROTECTIONS[] = {"fan_fault", NULL};

static const pw_plugin PLUGIN = {
    .abi_version = PW_ABI_VERSION,
    .size = sizeof(pw_plugin),
    .name = "acme",
    .summary = "An example BMS with four cells",
    .protections = PROTECTIONS,
    .baud_rates = BAUD_RATES,
    .baud_rate_count = PW_COUNT(BAUD_RATES),
    .open = open_bms,
    .close = free,
    .handle_bytes = handle_bytes,
    .handle_deadline = handle_deadline,
};

const pw_protocol *const *packwatch_protocols(void) {
    static const pw_protocol protocol = {.size = sizeof(pw_protocol), .plugin = &PLUGIN, .begin_probe = begin_probe};
    static const pw_protocol *const protocols[] = {&protocol, NULL};
    return protocols;
}

// For collectors that know only one protocol to a library.
const pw_plugin *packwatch_plugin(void) {
    return &PLUGIN;
}
