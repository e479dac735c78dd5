// A plugin for a battery that sends one letter at a time. `r` is a reading of 12 V; the others go wrong.

#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "packwatch.h"

static void *open_driver(const pw_setup *setup, pw_output *out) {
    // Output from a plugin must not get between the collector and its child.
    puts("the faulty plugin has opened");
    fflush(stdout);
    static char state;
    return &state;
}

static void report_impossible_values(pw_output *out) {
    const double cells_v[] = {3.3, INFINITY};
    const pw_field reading[] = {
        {.key = PW_VOLTAGE_V, .number = 12},
        {.key = PW_CURRENT_A, .number = -INFINITY},
        {.key = PW_SOC_PERCENT, .number = 255},
        {.key = PW_CYCLES, .number = -1},
        {.key = PW_UPTIME_S, .number = 1e300},
        {.key = PW_CELLS_V, .cells = cells_v, .length = 2},
        {.key = PW_TEMPERATURE_C, .name = "probe1", .number = INFINITY},
        {.key = PW_NAMED_NUMBER, .name = "fan_percent", .number = INFINITY},
        {.key = PW_PROTECTION, .name = "short_circuit", .number = 1},
    };
    out->accept_frame(out);
    out->report(out, PW_READING, PW_NO_ADDRESS, reading, PW_COUNT(reading));
}

static void handle_bytes(void *driver, const uint8_t *bytes, size_t length, uint64_t now, pw_output *out) {
    const pw_field reading = {.key = PW_VOLTAGE_V, .number = 12};
    for (size_t at = 0; at < length; at++) {
        if (bytes[at] == 'r') {
            out->accept_frame(out);
            out->report(out, PW_READING, PW_NO_ADDRESS, &reading, 1);
        } else if (bytes[at] == 'i') {
            report_impossible_values(out);
        } else if (bytes[at] == 'f') {
            out->fail(out, "on purpose");
        } else if (bytes[at] == 's') {
            raise(SIGSEGV);
            // Rust's handler for stack overflows takes the first one, and counts on the fault to repeat.
            raise(SIGSEGV);
        } else if (bytes[at] == 'h' && length == 1) {
            printf("hanging in process %d\n", getpid());
            fflush(stdout);
            for (;;) {
                pause();
            }
        }
    }
}

const pw_plugin *packwatch_plugin(void) {
    static const pw_plugin plugin = {
        .abi_version = PW_ABI_VERSION,
        .size = sizeof(pw_plugin),
        .name = "faulty",
        .open = open_driver,
        .handle_bytes = handle_bytes,
    };
    return &plugin;
}
