/* Preloaded, this makes the journal's thread panic: its monotonic clock fails once the file break-the-clock exists. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    char thread[16] = "";
    prctl(PR_GET_NAME, thread);
    if (clock == CLOCK_MONOTONIC && strcmp(thread, "journal") == 0 && unlink("break-the-clock") == 0) {
        errno = EINVAL;
        return -1;
    }
    int (*real)(clockid_t, struct timespec *) = dlsym(RTLD_NEXT, "clock_gettime");
    return real(clock, time);
}
