/* Loaded with LD_PRELOAD: the wall clock leaps by up to five years, either way, on every reading. */
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    static unsigned readings;
    int result = syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME) time->tv_sec += ((int)(readings++ * 7 % 11) - 5) * 365L * 86400;
    return result;
}
